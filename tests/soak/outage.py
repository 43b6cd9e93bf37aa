"""A power cut in a history of `sync` or `--watch`, checked at every moment that leads up to it.

Users change files, and sync few of them to disk. Then one client and the server go to work. The
remembered state of a sync is taken to be on disk from the moment that it is written, which is the
worst case.
"""

import contextlib
import stat

from blake3 import blake3

from gcsync.files.disk import system
from gcsync.files.twoway.versions import is_folder
from gcsync.protocol.sync import VERSION_DIGEST_BYTES
from tests.soak import journal, promise
from tests.soak.power import TORN, Disk
from tests.soak.scenarios import build
from tests.soak.trial import remove
from tests.soak.users import contents

_SYNCS = ("sync", "sync_all")


class Outage:
    """All below `root` is taken to be on disk so far. `tops` are the local and the remote one."""

    def __init__(self, root, path, tops, users, *, both_ways):
        self._root, self._path, self._tops, self._users = root, path, tops, users
        path.write_bytes(b"")
        self._disk = Disk(root)
        self._at_first = self._disk.possible()
        self._both_ways, self.moments = both_ways, 0

    @contextlib.contextmanager
    def users_at_work(self):
        recorder = journal.Recorder(self._path, self._root, lambda group: None, [0])
        self._users.alone = True
        with recorder.installed(system):
            yield
        self._users.alone = False
        for record in journal.read(self._path):
            self._disk.apply(record)
            # A watcher may see half of a move. If that alone could lose the file, nothing helps.
            if record[0] == "rename" and record[1][0] != record[2][0]:
                self._disk.apply(("sync_all", {}))
        self._path.write_bytes(b"")
        self._torn = set(_torn(self._disk.possible()))
        self._safe = self._kept(self._users.alive)
        self._left = {top: _held(top) for top in self._tops}

    def in_step(self):
        return contents(self._tops[0]) == contents(self._tops[1])

    def check(self):
        """Return the breaches of the first bad moment. As in `Cuts`, few moments need a look."""
        breaches, unchecked = [], False
        for number, (kind, *fields) in enumerate(journal.read(self._path)):
            found = []
            if kind == "remember":
                found = self._ahead(*fields)
            elif kind != "success":
                found = self._any_moment() if unchecked and kind in _SYNCS else []
                self._disk.apply((kind, *fields))
                self.moments, unchecked = self.moments + 1, kind not in _SYNCS
            breaches = breaches or _told(found, f"before record {number}")
        return breaches or _told(self._any_moment(), "at the end")

    def strike(self, rng):
        """Put one side or both into a state that the cut may leave. Each keeps its folder."""
        self._users.alive = self._safe
        versions, nodes = self._disk.cut(rng)
        for top in rng.choice([self._tops, self._tops[:1], self._tops[1:]]):
            for entry in top.iterdir():
                remove(entry) if entry.is_dir() else entry.unlink()
            start = f"{top.relative_to(self._root)}/"
            inside = {path[len(start) :]: path for path in nodes if path.startswith(start)}
            build(top, *({k: of[path] for k, path in inside.items()} for of in (versions, nodes)))
            if not self._both_ways:  # what a source has lost is deleted from its copy
                self._users.alive -= self._left[top] - _held(top)

    def _any_moment(self):
        """A run tears no file, and a version that was once safe on some disk stays so."""
        breaches = [(promise.WRONG, it) for it in _torn(self._disk.possible()) - self._torn]
        kept = self._kept(self._users.alive if self._both_ways else self._safe)
        breaches += [(promise.LOST, f"version {it.split()[0]}") for it in self._safe - kept]
        self._safe |= kept
        return breaches

    def _kept(self, wanted):
        held = ({it and it[2] for it in versions} for versions in self._disk.possible().values())
        sure = {content for some in held if len(some) == 1 for content in some}
        return {content for content in wanted if content in sure or self._disk.keeps(content)}

    def _ahead(self, agreements, begun, after_a_look):
        """An agreement is on both disks. A step's source is on its own, as it may become one.

        A look may find what a cut run had reached. A side may since have moved on, but for good.
        """
        now, breaches = self._disk.possible(), []
        claims = [
            (side, path, it)
            for path, it in agreements.items()
            for side in (0, 1)
            if not (after_a_look and path in begun and _is_settled(now, self._place(side, path)))
        ]
        claims += [
            (step.side.other, path, step.source)
            for path, step in begun.items()
            if step and not is_folder(step.source)
        ]
        for side, path, version in claims:
            place = self._place(side, path)
            # A watcher may have been about to remember what held before the users came.
            if not any(_is_sure(it.get(place, {None}), version) for it in (now, self._at_first)):
                breaches.append((promise.AHEAD, place))
        return breaches

    def _place(self, side, path):
        return f"{self._tops[side].parent.name}/{path.decode()}"


def _is_settled(possible, path):
    return len({it and (stat.S_IFMT(it[0]), it[2]) for it in possible.get(path, [None])}) == 1


def _held(top):
    return {content for _, _, content in contents(top).values()}


def _is_sure(versions, agreed):
    """The mode is left out, since one side may be yet to get it."""
    wanted = agreed and (agreed.kind, agreed.content)
    return {it and (stat.S_IFMT(it[0]), _digest(it[2])) for it in versions} == {wanted}


def _digest(content):
    """Of a file of one block, as protocols/sync.md has it."""
    if content is None:
        return b""
    block = bytes(8) + content if any(content) else b""
    return blake3(len(content).to_bytes(8) + block).digest(VERSION_DIGEST_BYTES)


def _torn(possible):
    return {
        path
        for path, versions in possible.items()
        if any(it and it[2] is TORN for it in versions) and not promise.is_partial(path)
    }


def _told(breaches, when):
    return [(kind, f"{detail}, if the power fails {when}") for kind, detail in breaches]
