"""Walks a tree and lists it."""

import errno
import os
import stat
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from gcsync.errors import FileError
from gcsync.files.disk import partials
from gcsync.files.disk.extents import find_holes, holes_are_empty, may_have_holes
from gcsync.files.disk.guard import PRIVATE
from gcsync.files.disk.names import join, quoted, reason
from gcsync.files.disk.partials import Partial
from gcsync.files.disk.tree import Tree
from gcsync.files.listing import extras
from gcsync.files.listing.choice.chooser import (
    BROKEN_LINK,
    Chooser,
    Skipped,
    may_be_lost_folder,
    xattrs_of,
)
from gcsync.files.listing.entries import (
    ABSENT,
    BASE,
    FILE,
    FOLDER,
    KIND_BITS,
    LINK,
    PERMISSION_BITS,
    Listing,
    unusual_kinds,
)
from gcsync.files.listing.filters import IGNORE_FILE, MAX_RULES_BYTES, Filter, Rules, read_rules
from gcsync.files.listing.scope import Scope
from gcsync.protocol.transfer import MAX_DEPTH, MAX_ENTRIES, MAX_FILE_BYTES, MAX_PATH_BYTES
from gcsync.settings import AllSettings

SPECIAL = "it is a socket, FIFO or device"
LATEST = 2**63 - 1  # nanoseconds: the year 2262
GIT_IGNORE_FILE = b".gitignore"
_TICK = 4096  # entries between two signs of life


@dataclass
class Scan:
    """A listing, what was left out of it, and what only this side needs to know of its entries."""

    listing: Listing
    failures: dict[bytes, str] = field(default_factory=dict)
    skipped: dict[bytes, str] = field(default_factory=dict)
    excluded: list[tuple[bytes, bool]] = field(default_factory=list)
    """Each with whether it is a folder."""
    spared: dict[bytes, str] = field(default_factory=dict)
    """Listed folders in which nothing may be deleted, and why."""
    partials: list[Partial] = field(default_factory=list)
    holding: set[int] = field(default_factory=set)
    """Folders that may have a child which is not listed, and so must stay."""
    inodes: "array[int]" = field(default_factory=lambda: array("Q"))
    changed: "array[int]" = field(default_factory=lambda: array("q"))
    """Each entry's ctime, which any write moves and no program can set back."""
    linked: dict[int, tuple[int, int]] = field(default_factory=dict)
    """The device and inode of each entry that has hard links, unless it is a folder."""
    identities: dict[int, tuple[int, int]] = field(default_factory=dict)
    """The device and inode of each folder."""
    tiebreaks: dict[int, int] = field(default_factory=dict)
    """At a destination, the ctime of each folder whose device and inode another folder has too."""
    mounts: set[bytes] = field(default_factory=set)
    """The folders that are on another file system than the one that holds them."""

    def linked_file(self, index: int) -> tuple[int, ...] | None:
        """Return what all names of an entry have in common, or None if it has only one name.

        An inode number alone is no proof: a mount that shows several disks as one may repeat it.
        """
        if (identity := self.linked.get(index)) is None:
            return None
        return *identity, self.listing.sizes[index], self.listing.times[index], self.changed[index]


def first_names(scan: Scan) -> dict[int, int]:
    """For each further name of a file in the sender's scan, return the file's first name."""
    first: dict[tuple[int, ...] | None, int] = {}
    files = (index for index in scan.linked if scan.listing.kind(index) == FILE)
    found = {index: first.setdefault(scan.linked_file(index), index) for index in files}
    return {index: other for index, other in found.items() if index != other}


@dataclass
class Scanner:
    """Lists `roots` in `tree`, leaving out what `exclude` and the ignore files name."""

    tree: Tree
    roots: Sequence[bytes]
    exclude: bytes = b""
    settings: AllSettings = field(default_factory=AllSettings)
    on_entries: Callable[[int], None] = lambda count: None
    only: Scope | None = None
    rules: Mapping[bytes, bytes] | None = None
    """The lines of another tree's ignore files, to use in place of this one's."""
    unlock: Callable[[bytes], None] | None = None
    """Makes a folder readable."""
    chooser: Chooser = field(default_factory=Chooser)
    spellings: Mapping[bytes, Mapping[bytes, bytes]] = field(default_factory=dict)
    """By folder, other spellings under which to list some names, on a disk that accepts both."""

    def run(self, absent: frozenset[bytes] = frozenset()) -> Scan:
        """`absent` names roots that are known not to exist."""
        listing = Listing(self.roots)
        self._scan = Scan(listing)
        self._compiled: dict[bytes, Rules] = {}
        settings, carried = self.settings, extras.are_carried(self.settings)
        self._extras = (
            extras.ExtrasReader(self.tree, settings, xattrs_of(settings)) if carried else None
        )
        every_kind = AllSettings(devices=True, specials=True)
        self._unusual_kinds = unusual_kinds(
            every_kind if self.chooser.lists_every_kind else settings
        )
        self._ignore_files = [GIT_IGNORE_FILE] * settings.gitignore
        self._ignore_files += [IGNORE_FILE] * settings.behaviour.reads_ignore_files  # this prevails
        for root in self.roots:
            if root in absent or not self._add_root(root):
                self._append(ABSENT, 0, None, extras.Extras())
        command = Rules(b".git\n" * settings.gitignore + self.exclude)
        waiting = [
            (index, Filter.at_root(listing.names[index], command))
            for index in listing.subfolders(reversed(listing.roots))
        ]
        while waiting:
            index, inherited = waiting.pop()
            start = len(listing)
            in_force = self._add_children(index, inherited)
            children = range(start, len(listing))
            listing.adopt(index, children)
            listing.sizes[index] = len(children)
            waiting += ((child, in_force) for child in listing.subfolders(reversed(children)))
        listing.owners = extras.owners_of(listing.extras, self.settings)
        self.on_entries(len(listing))
        return self._scan

    def _add_root(self, name: bytes) -> bool:
        try:
            status = self._admit(BASE, name, self.tree.status(name))
            return status is not None and self._add_unusual(BASE, name, status)
        except OSError as error:
            self._scan.failures[name] = reason(error)
            return False

    def _admit(self, parent: int, path: bytes, status: os.stat_result) -> os.stat_result | None:
        try:
            if admitted := self.chooser.admit(self.tree, path, status):
                return admitted
        except Skipped as skipped:
            self._scan.skipped[path] = str(skipped)
        self._scan.holding.add(parent)
        return None

    def _folder_behind(self, path: bytes, link: os.stat_result) -> os.stat_result:
        """Follow a symlink that the patterns exclude unless it leads to a folder."""
        try:
            found = self.chooser.admit(self.tree, path, link) or link
            folder, name = self.tree.locate(path)
            is_link = stat.S_ISLNK(found.st_mode)
            if is_link and may_be_lost_folder(self.settings, path, name, folder):
                raise Skipped(BROKEN_LINK)
        except (OSError, Skipped):
            self._scan.skipped[path] = BROKEN_LINK
            return link
        return found if stat.S_ISDIR(found.st_mode) else link

    def _add_children(self, index: int, in_force: Filter) -> Filter:
        listing = self._scan.listing
        path = listing.path(index)
        try:
            names = self._names(index, path)
            if spelled := self.spellings.get(path):
                names = sorted({spelled.get(name, name) for name in names})
            in_force = self._with_ignore_file(index, path, names, in_force)
            for start in range(0, len(names), _TICK):
                folder = os.dup(self.tree.folder(path))  # a link may take the tree elsewhere
                try:
                    self._add_some(index, path, folder, names[start : start + _TICK], in_force)
                finally:
                    os.close(folder)
        except Skipped:
            self._scan.holding.add(index)
        except OSError as error:
            listing.incomplete.add(index)
            left_out = self._scan.skipped if error.strerror == PRIVATE else self._scan.failures
            left_out[path] = reason(error)
        return in_force

    def _names(self, index: int, path: bytes) -> list[bytes]:
        if len(path) > MAX_PATH_BYTES or path.count(b"/") >= MAX_DEPTH:
            raise OSError(errno.ENAMETOOLONG, "it lies too deep")
        if self.unlock is not None:
            self.unlock(path)
        if why := self.chooser.spares(self.tree, path):
            self._scan.spared[path] = why
        if self.only is None or (chosen := self.only.names_in(path)) is None:
            return self.chooser.names(self.tree, path)
        self._scan.holding.add(index)
        found = [name for name in chosen if self._exists(join(path, name))]
        if any(self._may_be_folded(path, name) for name in found):
            return sorted(set(found).intersection(self.tree.names(path)))
        return found

    def _may_be_folded(self, folder: bytes, name: bytes) -> bool:
        """Whether the entry that answers to a name may be spelled otherwise, as on macOS."""
        other = name.swapcase()
        return not name.isascii() or (other != name and self._exists(join(folder, other)))

    def _exists(self, path: bytes) -> bool:
        try:
            self.tree.status(path)
        except FileNotFoundError:
            return False
        return True

    def _with_ignore_file(
        self, index: int, path: bytes, names: list[bytes], in_force: Filter
    ) -> Filter:
        if self.rules is not None:
            lines = self.rules.get(path, b"")
        else:
            lines = b"\n".join(
                self._read_ignore_file(path, name)
                for name in self._ignore_files
                if name in names or (self.only is not None and self._exists(join(path, name)))
            )
        if not lines:
            return in_force
        if lines not in self._compiled:
            if len(lines) + sum(map(len, self._compiled)) > MAX_RULES_BYTES:
                limit = MAX_RULES_BYTES >> 10
                raise OSError(errno.EFBIG, f"the tree's ignore files hold over {limit} KiB")
            self._compiled[lines] = Rules(lines)
        self._scan.listing.notes[index] = lines
        return in_force.with_file(path, self._compiled[lines])

    def _read_ignore_file(self, folder: bytes, name: bytes) -> bytes:
        try:
            with self.tree.opened(join(folder, name)) as (descriptor, _):
                return read_rules(descriptor)
        except OSError as error:  # going on without it would send what it keeps back
            why = "it may not be a symlink" if error.errno == errno.ELOOP else reason(error)
            cause = f"its {name.decode()} cannot be read: {why}"
            raise OSError(error.errno, cause) from error

    def _add_some(
        self, parent: int, path: bytes, folder: int, names: list[bytes], in_force: Filter
    ) -> None:
        """The inner loop of a transfer that finds nothing to do: plain files take no call."""
        scan, listing, tree, prefix = self._scan, self._scan.listing, self.tree, path + b"/"
        filtered, private = bool(in_force), {inode for _, inode in tree.guard.identities}
        plain = FILE if self._extras is None else None
        unasked = None if self.chooser.sees_files else FILE
        only_the_root = len(tree.aliases) == (path.partition(b"/")[0] in tree.aliases)
        elsewhere = bool(tree.followed) or not only_the_root
        for name in names:
            try:
                if elsewhere and (prefix + name in tree.followed or prefix + name in tree.aliases):
                    status = tree.status(prefix + name)
                else:
                    status = os.lstat(name, dir_fd=folder)
                kind = status.st_mode & KIND_BITS
                if kind == LINK and in_force.excludes(prefix + name, False):
                    if self.settings.follows_links and not in_force.excludes(prefix + name, True):
                        status = self._folder_behind(prefix + name, status)
                elif kind != unasked:
                    if (admitted := self._admit(parent, prefix + name, status)) is None:
                        continue
                    status = admitted
                mode, size, time = status.st_mode, status.st_size, status.st_mtime_ns
                if name[0] == partials.PREFIX[0] and partials.is_partial(name):
                    scan.partials.append(Partial(prefix + name, status))
                elif (
                    filtered
                    and in_force.excludes(prefix + name, is_folder := mode & KIND_BITS == FOLDER)
                    and not self.chooser.exempts(prefix + name, is_folder, in_force)
                ):
                    scan.holding.add(parent)
                    scan.excluded.append((prefix + name, is_folder))
                elif (
                    mode & KIND_BITS == plain
                    and size <= status.st_blocks * 512 < MAX_FILE_BYTES
                    and -LATEST <= time <= LATEST
                    and status.st_nlink == 1
                    and status.st_ino not in private
                ):
                    listing.names.append(name)
                    listing.modes.append(mode & (KIND_BITS | PERMISSION_BITS))
                    listing.sizes.append(size)
                    listing.times.append(time)
                    scan.inodes.append(status.st_ino)
                    scan.changed.append(status.st_ctime_ns)
                elif self._add_unusual(parent, prefix + name, status):
                    listing.names.append(name)
            except OSError as error:
                unwanted = partials.is_partial(name) or in_force.excludes(prefix + name, False)
                unwanted = unwanted or self.chooser.may_vanish(tree, prefix + name)
                if not (unwanted and isinstance(error, FileNotFoundError)):
                    self._scan.failures[prefix + name] = reason(error)
                    listing.incomplete.add(parent)
        if len(listing) > MAX_ENTRIES:
            raise FileError(
                f"The tree reaches {MAX_ENTRIES:,} entries at {quoted(path)}, which is the most "
                "that one transfer takes: sync its folders one by one."
            )
        self.on_entries(len(listing))

    def _add_unusual(self, parent: int, path: bytes, status: os.stat_result) -> bool:
        """Add all of an entry but its name, or return False if it is skipped."""
        kind, note = status.st_mode & KIND_BITS, b""
        mode = kind | status.st_mode & PERMISSION_BITS
        if kind == LINK:
            folder, name = self.tree.locate(path)
            mode, note = LINK | 0o777, os.readlink(name, dir_fd=folder)
        elif kind == FILE and not self.tree.guard.covers(status):
            if status.st_size >= MAX_FILE_BYTES:
                raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
            note = holes_of(self.tree, path, status, self.settings.checksum, self._tick)
        elif kind == FILE or not (kind == FOLDER or kind in self._unusual_kinds):
            self._scan.skipped[path] = PRIVATE if kind == FILE else SPECIAL
            self._scan.holding.add(parent)
            return False
        further = extras.Extras() if self._extras is None else self._extras.read(path, status)
        index = len(self._scan.listing.modes)
        if note:
            self._scan.listing.notes[index] = note
        if stat.S_ISDIR(mode):
            identities = self._scan.identities
            identities[index] = status.st_dev, status.st_ino
            if identities.get(parent, identities[index])[0] != status.st_dev:
                self._scan.mounts.add(path)
        elif status.st_nlink > 1:
            self._scan.linked[index] = status.st_dev, status.st_ino
        self._append(mode, status.st_size if kind == FILE else 0, status, further)
        return True

    def _append(
        self, mode: int, size: int, status: os.stat_result | None, further: extras.Extras
    ) -> None:
        scan, listing = self._scan, self._scan.listing
        listing.modes.append(mode)
        listing.sizes.append(size)
        listing.times.append(0 if status is None else listed_time(status))
        scan.inodes.append(0 if status is None else status.st_ino)
        scan.changed.append(0 if status is None else status.st_ctime_ns)
        if self._extras is not None:
            listing.extras.append(further)

    def _tick(self) -> None:
        self.on_entries(len(self._scan.listing))


def listed_time(status: os.stat_result) -> int:
    time = status.st_mtime_ns
    return time if -LATEST <= time <= LATEST else LATEST if time > 0 else -LATEST


def holes_of(
    tree: Tree,
    path: bytes,
    status: os.stat_result,
    verified: bool = False,
    tick: Callable[[], None] = lambda: None,
) -> bytes:
    """The note for a file. One that cannot be opened has none, and fails if it is ever needed."""
    if not may_have_holes(status):
        return b""
    try:
        with tree.opened(path) as (descriptor, _):
            holes = find_holes(descriptor, status.st_size)
            wrong = verified and not holes_are_empty(descriptor, holes, status.st_size, tick)
            return b"" if wrong else holes
    except OSError:
        return b""
