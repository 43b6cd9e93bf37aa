"""The sources of an rsync command line as a tree with roots, and its scan."""

import functools
import os
import stat
from collections.abc import Callable, Collection, Iterator

from gcsync.errors import UsageError
from gcsync.files.disk import partials, places
from gcsync.files.disk.names import ITSELF, ancestors, join, quoted, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.choice import chooser
from gcsync.files.listing.choice.findings import NoFolder, SourceFindings
from gcsync.files.listing.choice.merged import ListingOptions, MergedSources, OnRule, Origin
from gcsync.files.listing.choice.sources import SourcePath, listed_source, read_source
from gcsync.files.listing.entries import BASE, FOLDER, LINK
from gcsync.files.listing.scan import Scan, Scanner
from gcsync.protocol.transfer import MAX_SOURCES
from gcsync.settings import AllSettings

OnEntries = Callable[[int], None]

_UNSEEN = "what it should hold is missing, so nothing is deleted there"


class Selection:
    """For a user who has a shell's rights. Close its `tree`. Raises `UsageError`, `FileError`."""

    def __init__(
        self, typed: Collection[bytes], settings: AllSettings, on_rule: OnRule | None = None
    ) -> None:
        self._settings = settings
        follows = functools.partial(chooser.follows, settings)
        rules = chooser.rules_of(settings)
        is_lost = functools.partial(chooser.may_be_lost_folder, settings)
        options = ListingOptions(
            settings.recursive, settings.dirs, rules, follows, is_lost, on_rule
        )
        self._merged = merged = MergedSources(_sources(typed, settings), options)
        self.tree, self.landed, self.base_of = (
            places.trusted_tree({}),
            merged.landed,
            merged.base_of,
        )
        self._scan: Scan | None = None
        if merged.root:
            self.tree.aliases[ITSELF], self.roots = merged.root, [ITSELF]
        else:
            roots = _placed(self.tree, b"", merged.children(b"") or {})
            self.roots = [root for root in roots if not partials.is_partial(root)]

    def survey(self, on_entries: OnEntries, *, count: bool) -> SourceFindings:
        """`count` costs a scan before the receiver can begin its own."""
        merged, entries, is_folder = self._merged, 2, True
        if len(self.roots) > MAX_SOURCES:
            raise UsageError(f"At most {MAX_SOURCES:,} sources can land in one folder.")
        if self.roots and (count or self._settings.prune_empty):
            scan = self.scan(on_entries)
            skipped = scan.skipped.keys() - self.roots  # which rsync would list
            entries = max(len(scan.listing) + len(skipped), merged.count)
            is_folder = scan.listing.kind(0) == FOLDER
        missing = [
            (path, why.encode())
            for path, why in merged.missing.items()
            if not (self._settings.ignore_missing and path in merged.vanished)
        ]
        entries = min(entries, 2) if self.roots else 0
        roots, named = self.roots or [ITSELF], self._named() if self.roots else []
        return SourceFindings(roots, named, entries, is_folder, missing, merged.unentered)

    def scan(self, on_entries: OnEntries) -> Scan:
        """It is made once."""
        if self._scan is None:
            self._scan = scan = self._list(on_entries, ())
            if self._settings.prune_empty and (empty := self._empty_folders(scan)):
                self.roots = [root for root in self.roots if root not in empty]
                unentered = scan.spared  # these may only look empty
                self._scan = scan = self._list(on_entries, empty)
                scan.spared.update(unentered)
            unread = scan.failures or self._merged.missing.keys() - self._merged.vanished
            if (unread and not self._settings.ignore_errors) or b"" in self._merged.unfilled:
                scan.listing.incomplete.update(scan.listing.subfolders(scan.listing.roots))
            scan.spared.update(dict.fromkeys(self._unseen(scan), _UNSEEN))
        return self._scan

    def rename(self, name: bytes) -> None:
        """Let the only entry, which has been scanned, land under another name."""
        assert self._scan is not None
        scan, tree, [old] = self._scan, self.tree, self.roots
        self.roots, scan.listing.names[0], tree.aliases[name] = [name], name, tree.aliases[old]
        self.landed = dict.fromkeys(self.landed, name)
        tree.forget()
        if old in tree.followed:
            tree.followed.add(name)
        if 0 in scan.listing.folders:
            scan.listing.folders[0] = scan.listing.folders[0]._replace(path=name)

    def _list(self, on_entries: OnEntries, pruned: Collection[bytes]) -> Scan:
        scanner = Scanner(self.tree, self.roots or [ITSELF], b"", self._settings, on_entries)
        scanner.chooser = _MergingChooser(self._settings, pruned, self._merged)
        return scanner.run(absent=frozenset(() if self.roots else [ITSELF]))

    def _unseen(self, scan: Scan) -> Iterator[bytes]:
        """Yield the paths whose contents may lie on a disk that is unplugged."""
        start, listing = ITSELF if self.roots == [ITSELF] else b"", scan.listing
        yield from (join(start, path) for path in sorted(self._merged.unfilled) if path)
        for index in listing.notes if self._settings.copy_folder_links else ():
            if listing.kind(index) == LINK:
                try:
                    folder, name = self.tree.locate(listing.path(index))
                    os.stat(name, dir_fd=folder)
                except OSError:
                    yield listing.path(index)

    def _empty_folders(self, scan: Scan) -> set[bytes]:
        """Those with nothing but folders below them, unless a rule protects them."""
        listing, rules = scan.listing, chooser.rules_of(self._settings)
        needed = {ITSELF}
        for path in *scan.failures, *scan.skipped:
            needed.update([path, *ancestors(path)])
        for index, (path, children) in reversed(listing.folders.items()):
            holds_more = len(listing.subfolders(children)) < len(children)
            protected = rules.protects(chooser.from_destination(path), True)
            kept = path in needed or holds_more or protected
            if index != BASE and kept:
                needed.update([path, split(path)[0]])
        return {path for path, _ in listing.folders.values() if path not in needed} - {b""}

    def _named(self) -> list[bytes] | None:
        """None if all below the roots is synced, as is usual."""
        extents = self._merged.extents
        if all(extents.get(chooser.from_destination(root)) for root in self.roots):
            return None
        return [path + b"/" * whole for path, whole in extents.items()]


class _MergingChooser(chooser.SourceChooser):
    def __init__(
        self, settings: AllSettings, pruned: Collection[bytes], merged: MergedSources
    ) -> None:
        super().__init__(settings, pruned)
        self._merged = merged

    def names(self, tree: Tree, folder: bytes) -> list[bytes]:
        if self._is_other_disk(tree, folder):
            return []
        children = self._merged.children(chooser.from_destination(folder))
        return tree.names(folder) if children is None else _placed(tree, folder, children)

    def spares(self, tree: Tree, folder: bytes) -> str | None:
        """The receiver knows which folders were named, and must be told of the others."""
        if self._is_other_disk(tree, folder):
            return chooser.OTHER_DISK
        path = chooser.from_destination(folder)
        unasked = path and self._merged.is_whole(split(path)[0]) and not self._merged.is_whole(path)
        return chooser.NOT_ENTERED if unasked else None

    def _is_other_disk(self, tree: Tree, folder: bytes) -> bool:
        if not self._settings.one_file_system or folder in tree.aliases:
            return False
        named = self._merged.is_named(chooser.from_destination(folder))
        return not named and chooser.is_mounted(tree, folder)

    def admit(self, tree: Tree, path: bytes, status: os.stat_result) -> os.stat_result | None:
        admitted = super().admit(tree, path, status)
        is_folder = admitted is not None and stat.S_ISDIR(admitted.st_mode)
        if is_folder and self._settings.omit_mounts and self._is_other_disk(tree, path):
            raise chooser.Skipped(chooser.MOUNT_POINT)
        return admitted

    def _is_hidden(self, path: bytes, is_folder: bool) -> bool:
        return self.sees_files and self._merged.hides(chooser.from_destination(path), is_folder)


def _placed(tree: Tree, folder: bytes, children: dict[bytes, Origin | None]) -> list[bytes]:
    """The names, after telling `tree` where to find each."""
    for name, origin in children.items():
        if origin is not None:
            tree.aliases[join(folder, name)] = origin.real
            if origin.leads_on:
                tree.followed.add(join(folder, name))
    return list(children)


def _sources(typed: Collection[bytes], settings: AllSettings) -> Iterator[SourcePath]:
    relative = settings.relative
    if settings.files_from is None:
        yield from (read_source(path, relative=relative) for path in typed)
        return
    folder = next(iter(typed))
    if len(typed) > 1:
        raise UsageError("With --files-from, name one source: the folder in which its paths start.")
    if not os.path.isdir(folder):
        raise NoFolder(f"The paths of --files-from start in {quoted(folder)}, which is no folder.")
    for line in settings.files_from:
        yield listed_source(folder, os.fsencode(line), relative=relative)
