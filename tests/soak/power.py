"""What a disk may hold after a power cut, given the journal of what was done to it.

The model promises no more than POSIX does:

- Until a file is synced, its content may be anything if it was written to, and its mode and time
  may each be any that they have been. After a failed fsync, syncing it again does not help,
  unless it has been emptied and written anew.
- Until a folder is synced, each change to its entries may be lost, independently of the others
  and of any file's data. Syncing a file does nothing for its name.
- Changes to one name happen in order, and a rename happens whole or not at all.

There are exponentially many such states, but they need not be listed. What one path may hold
follows from the entries on its way (`possible`), and whether some content is still anywhere
depends on the few changes that touch its names (`keeps`). Both answers cover every state.
"""

import collections
import os
import stat
from dataclasses import dataclass, field

from tests.soak.journal import identity, version_of

TORN = b"whatever the disk made of unsynced writes"
_DEEPEST = 64  # folders that were renamed into each other may seem to form a loop


@dataclass(eq=False)
class Node:
    """A file, folder or symlink. Each list runs from what is on disk to the latest."""

    modes: list
    times: list
    contents: list
    entries: dict = field(default_factory=dict)
    """A folder's nodes by name, as far as they are surely on disk."""
    spoiled: bool = False

    @classmethod
    def of(cls, version):
        return cls(*([part] for part in version))

    def versions(self):
        return {(m, t, c) for m in self.modes for t in self.times for c in self.contents}


@dataclass
class Change:
    """One call's effect on folder entries: the node, or None, for each (folder, name)."""

    entries: dict
    folder: Node
    """Syncing this one makes the change durable."""


class Disk:
    """Starts as all that is below `root`, taken to be on disk. `apply` takes a record."""

    def __init__(self, root):
        self._nodes, self._pending = {}, []
        self._root = self._load(os.fspath(root))

    def _load(self, path):
        status = os.lstat(path)
        node = self._nodes.setdefault(identity(status), Node.of(version_of(path, status)))
        if stat.S_ISDIR(status.st_mode):
            node.entries = {name: self._load(f"{path}/{name}") for name in os.listdir(path)}
        return node

    def apply(self, record):
        getattr(self, f"_{record[0]}")(*record[1:])

    def possible(self):
        """Each path's versions in any state. None stands for its absence."""
        return {
            path: {it for node in nodes for it in (node.versions() if node else [None])}
            for path, nodes in self._paths(self._choices()).items()
        }

    def keeps(self, content):
        """Whether a file with this content can be reached in every state."""
        choices = self._choices()
        reachable = {node for nodes in self._paths(choices).values() for node in nodes if node}
        holders = {node for node in reachable if set(node.contents) == {content}}
        on_the_way, entries = set(holders), set()
        while more := {
            (folder, name)
            for folder in (self._root, *reachable)
            for name, nodes in choices(folder).items()
            if nodes & on_the_way and (folder, name) not in entries
        }:
            entries |= more
            on_the_way |= {folder for folder, _ in more}
        changes = [change for change in self._pending if entries & change.entries.keys()]
        return all(
            not holders.isdisjoint(self._state(outcome).values()) for outcome in _outcomes(changes)
        )

    def latest(self):
        """The node at each path if nothing is lost."""
        return self._state({k: v for change in self._pending for k, v in change.entries.items()})

    def cut(self, rng):
        """One of the states, at random: a version for each path, and each path's node."""
        share, outcome, lost = rng.choice([0, 0.5, 0.5, 0.9, 1]), {}, set()
        for change in self._pending:
            if lost.isdisjoint(change.entries) and rng.random() < share:
                outcome |= change.entries
            else:
                lost |= change.entries.keys()
        nodes = self._state(outcome)
        versions = {node: _any_version(node, rng) for node in nodes.values()}
        return {path: versions[node] for path, node in nodes.items()}, nodes

    def _choices(self):
        """A function that gives the nodes which each name of a folder may have."""
        pending = collections.defaultdict(list)
        for change in self._pending:
            for (folder, name), node in change.entries.items():
                pending[folder].append((name, node))

        def choices(folder):
            found = {name: {node} for name, node in folder.entries.items()}
            for name, node in pending.get(folder, ()):
                found.setdefault(name, {None}).add(node)
            return found

        return choices

    def _paths(self, choices):
        found, waiting = {}, [("", {self._root})]
        for prefix, parents in waiting:
            listings = [choices(parent) if parent else {} for parent in parents]
            for name in set().union(*listings):
                nodes = set().union(*(listing.get(name, [None]) for listing in listings))
                found[prefix + name] = nodes
                has_folder = any(node and stat.S_ISDIR(node.modes[0]) for node in nodes)
                if has_folder and prefix.count("/") < _DEEPEST:
                    waiting.append((f"{prefix}{name}/", nodes))
        return found

    def _state(self, outcome):
        changed = collections.defaultdict(dict)
        for (folder, name), node in outcome.items():
            changed[folder][name] = node
        found, waiting = {}, [("", self._root)]
        for prefix, folder in waiting:
            for name, node in sorted((folder.entries | changed[folder]).items()):
                if node:
                    found[prefix + name] = node
                    if stat.S_ISDIR(node.modes[0]) and prefix.count("/") < _DEEPEST:
                        waiting.append((f"{prefix}{name}/", node))
        return found

    # The records. Those of files outside the root make nodes that no path leads to.

    def _node(self, key):
        return self._nodes.setdefault(key, Node.of((stat.S_IFREG | 0o600, None, TORN)))

    def _change(self, *assignments):
        entries = {(self._node(key), name): node for (key, name), node in assignments}
        for folder, _ in entries:
            folder.times.append(None)
        self._pending.append(Change(entries, folder))

    def _make(self, entry, key, version):
        mode, time, content = version
        self._nodes[key] = Node.of((mode, time, TORN if stat.S_ISREG(mode) else content))
        self._link(entry, key)

    def _link(self, entry, key):
        self._change((entry, self._node(key)))

    def _rename(self, source, target, key):
        self._change((source, None), (target, self._node(key)))

    def _remove(self, entry):
        self._change((entry, None))

    def _forget(self, key):
        """Its inode number may be used again."""
        self._nodes.pop(key, None)

    def _write(self, key):
        node = self._node(key)
        if node.contents[-1] is not TORN:
            node.contents.append(TORN)
        if node.times[-1] is not None:
            node.times.append(None)

    def _empty(self, key):
        """The pages that a failed fsync has lost are gone with all the others."""
        self._write(key)
        self._node(key).spoiled = False

    def _set_attributes(self, key, mode, time):
        node = self._node(key)
        if stat.S_ISLNK(mode):  # a symlink cannot be synced by itself
            node.times = [time]
        else:
            node.modes.append(mode)
            node.times.append(time)

    def _spoil(self, key):
        node = self._node(key)
        node.spoiled = TORN in node.contents

    def _spoil_all(self):
        for key in self._nodes:
            self._spoil(key)

    def _sync(self, key, version):
        node = self._node(key)
        _settle_node(node, version)
        self._settle_changes(lambda change: change.folder is node)

    def _sync_all(self, versions):
        for key, version in versions.items():
            _settle_node(self._node(key), version)
        self._settle_changes(lambda _: True)

    def _settle_changes(self, is_synced):
        """Make changes durable, and with each the earlier changes to the same names."""
        durable, pending, names = [], [], set()
        for change in reversed(self._pending):
            if is_synced(change) or not names.isdisjoint(change.entries):
                durable.append(change)
                names |= change.entries.keys()
            else:
                pending.append(change)
        self._pending = pending[::-1]
        for change in reversed(durable):
            for (folder, name), node in change.entries.items():
                folder.entries.pop(name, None)
                if node:
                    folder.entries[name] = node


def _settle_node(node, version):
    node.modes, node.times, node.contents = ([part] for part in version)
    if node.spoiled:
        node.contents.insert(0, TORN)


def _outcomes(changes, lost=frozenset()):
    """Every way for the entries to end up. A change is lost if an earlier one to its name was."""
    if not changes:
        yield {}
        return
    first, *rest = changes
    yield from _outcomes(rest, lost | first.entries.keys())
    if lost.isdisjoint(first.entries):
        for outcome in _outcomes(rest, lost):
            yield first.entries | outcome


def _any_version(node, rng):
    mode, time, content = map(rng.choice, (node.modes, node.times, node.contents))
    if content is TORN:
        content = rng.choice([b"", bytes(rng.randrange(9000)), rng.randbytes(rng.randrange(9000))])
    return mode, time or 0, content
