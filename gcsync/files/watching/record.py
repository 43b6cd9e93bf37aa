"""What a watcher last saw of each entry, so that a later scan shows what has changed."""

from collections.abc import Iterator

from gcsync.files.disk.names import join, split
from gcsync.files.disk.partials import MARK_FILE
from gcsync.files.listing.entries import BASE
from gcsync.files.listing.scan import Scan
from gcsync.files.listing.scope import Scope

_ITSELF = b""  # in a folder's table: the stamp that moves when an entry comes or goes


class KnownTree:
    """For each folder that could be read, a stamp for each name in it."""

    def __init__(self, scan: Scan | None = None) -> None:
        self.tables: dict[bytes, dict[bytes, int]] = {b"": {}}
        self._marks: dict[bytes, object] = {}  # writing one stirs its folder, and is no change
        if scan is None:
            return
        for partial in scan.partials:
            if split(partial.path)[1] == MARK_FILE:
                stamp = partial.status.st_ino, partial.status.st_ctime_ns
                self._marks[split(partial.path)[0]] = stamp
        listing = scan.listing
        columns = listing.modes, listing.sizes, listing.times, scan.inodes, scan.changed
        for index, (path, children) in listing.folders.items():
            if path in scan.failures or path in scan.skipped:
                continue
            span = slice(children.start, children.stop)
            stamps = map(hash, zip(*(column[span] for column in columns), strict=True))
            table = self.tables[path] = dict(zip(listing.names[span], stamps, strict=True))
            for child in listing.subfolders(children):
                table[listing.names[child]] = hash((listing.modes[child], scan.inodes[child]))
            if index != BASE:
                table[_ITSELF] = scan.changed[index]

    def folders(self, root: bytes) -> Iterator[bytes]:
        """A folder and all below it."""
        waiting = [root]
        while waiting:
            if (table := self.tables.get(path := waiting.pop())) is not None:
                yield path
                waiting += (join(path, name) for name in table if name)

    def update(self, scope: Scope, seen: "KnownTree") -> None:
        """Take in a scan of a scope."""
        roots = scope.roots()
        for root in roots:
            for path in list(self.folders(root)):
                del self.tables[path]
            self.tables.update((path, seen.tables[path]) for path in seen.folders(root))
        for path in scope.paths | roots:
            folder, name = split(path)
            stamp = seen.tables.get(folder, {}).get(name)
            if stamp is None:
                self.tables.get(folder, {}).pop(name, None)
            elif folder in self.tables:
                self.tables[folder][name] = stamp

    def differences(self, newer: "KnownTree") -> tuple[set[bytes], set[bytes]]:
        """The entries that differ, and the folders in which any came or went, if only briefly."""
        entries, stirred = set[bytes](), set[bytes]()
        for folder, table in newer.tables.items():
            if (old := self.tables.get(folder, {})) != table:
                for name, _ in old.items() ^ table.items():
                    (entries if name else stirred).add(join(folder, name))
        marked = {folder for folder, _ in newer._marks.items() - self._marks.items()}
        return entries, stirred - marked
