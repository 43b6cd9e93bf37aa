"""Cuts the three trees of a sync down to the entries on which they do not all agree."""

from collections.abc import Collection
from typing import NamedTuple

from gcsync.files.disk.names import ancestors, split
from gcsync.files.listing.entries import Listing
from gcsync.files.twoway.versions import (
    Versions,
    are_equal,
    listing_of,
    spans_of,
    version_at,
    versions_in,
)

_NONE = range(0)


class AgreedTree(NamedTuple):
    """The last agreement within a scope, told by how it differs from the local side."""

    local: Listing
    folders: set[bytes]
    """The folders whose agreed children may differ from those in `local`."""
    versions: Versions
    """The agreed children of those folders."""

    def listing(self) -> Listing:
        return listing_of(self.versions, self.local, self.folders) if self.folders else self.local

    def entries(self) -> int:
        spans = spans_of(self.local).items()
        return len(self.versions) + sum(len(s) for path, s in spans if path not in self.folders)


class Trees(NamedTuple):
    """The same paths of three trees. With each path they hold the folders above it."""

    local: Versions
    remote: Versions
    agreed: Versions


def differences(agreed: AgreedTree, remote: Listing, also: Collection[bytes]) -> Trees:
    """Return the entries that differ, and those at the paths `also`."""
    local, trees = agreed.local, Trees({}, {}, {})
    near = spans_of(local)
    far = near if remote is local else spans_of(remote)
    folders = agreed.folders | {split(path)[0] for path in also} | (near.keys() ^ far.keys())
    for path in () if remote is local else near.keys() - folders:
        if not are_equal(local, near[path], remote, far[path]):
            folders.add(path)
    by_folder: dict[bytes, list[bytes]] = {}
    for path in agreed.versions:
        by_folder.setdefault(split(path)[0], []).append(path)

    for folder in folders:
        mine = old = versions_in(local, folder, near.get(folder, _NONE))
        theirs = mine if remote is local else versions_in(remote, folder, far.get(folder, _NONE))
        if folder in agreed.folders:
            old = {path: agreed.versions[path] for path in by_folder.get(folder, ())}
        for path in {*old, *theirs, *mine}:
            found = mine.get(path), theirs.get(path), old.get(path)
            if not found[0] == found[1] == found[2] or path in also:
                for tree, version in zip(trees, found, strict=True):
                    if version is not None:
                        tree[path] = found[2] if found[2] and version == found[2] else version

    above = {step for folder in folders for step in (folder, *ancestors(folder))}
    for path in above.union(local.names[:1]):  # where one is not there yet, all three agree on it
        if not any(path in tree for tree in trees) and (version := version_at(local, path)):
            for tree in trees:
                tree[path] = version
    return trees
