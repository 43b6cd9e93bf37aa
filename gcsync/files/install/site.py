"""What all the parts that change a destination share."""

import contextlib
import errno
import os
from collections.abc import Callable, Iterator
from typing import Self

from gcsync.files.disk import partials, permissions
from gcsync.files.disk.attributes import (
    XATTR_KINDS,
    Attributes,
    Setter,
    XattrChoice,
    inherited_permissions,
)
from gcsync.files.disk.durable import Syncer
from gcsync.files.disk.names import reason, split
from gcsync.files.disk.permissions import Permissions
from gcsync.files.disk.tree import Tree
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS, PERMISSION_BITS
from gcsync.files.listing.scan import listed_time
from gcsync.files.plan.changes import ChangePlan
from gcsync.files.plan.comparison import NONE
from gcsync.files.plan.details import describe_change

OVERTAKEN = "it changed at the destination during the transfer"
_NOT_ON_WINDOWS = frozenset(b'"*:<>?\\|' + bytes(range(1, 32)))


class NameTaken(FileExistsError):
    """Something that was not listed under a name answers to it."""

    def __init__(self) -> None:
        super().__init__(
            errno.EEXIST,
            "its name is taken at the destination, by one that the file system cannot tell from "
            "it or by an entry that is new or excluded",
        )


class Site:
    """One transfer's work on one tree. Every `index` is one of the sender's entries.

    `check` is called before each change, and raises once the transfer has been stopped or cut.
    """

    def __init__(
        self,
        tree: Tree,
        plan: ChangePlan,
        unlocked: Permissions,
        ledger: Ledger,
        check: Callable[[], None],
        notify: Callable[[str], None],
    ) -> None:
        self.tree, self.plan, self.permissions, self.ledger = tree, plan, unlocked, ledger
        self.check, self.notify = check, notify
        self.theirs, self.mine, self.comparison = plan.theirs, plan.mine, plan.comparison
        self.entered: set[bytes] = set()
        """Folders whose entries may have changed."""
        self.blocked: set[int] = set()
        """Folders that could not be made."""
        self.failed: set[int] = set()
        self.confused: set[bytes] = set()
        """Folders in which a name was taken, perhaps by the old version under another spelling."""
        self.moved: dict[bytes, bytes] = {}
        """Where old files are now that have left their names, for those who build on them."""
        self.touched: set[int] = set()
        """Inodes whose ctime we have moved ourselves, by a change of their names or mode."""
        self._leaders: dict[int, int | None] = dict.fromkeys(plan.followers.values())
        self._refused: set[str] = set()
        self._inherited: dict[bytes, int | None] = {}
        settings = plan.settings
        choice = XattrChoice(settings.xattrs, settings.acls)
        self.setter = Setter(choice, settings.setuid, self.refused)
        self.syncer = Syncer(self.refused, check)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self.token = stack.enter_context(partials.ownership())
            self.spare_token = stack.enter_context(partials.ownership())
            """For an old version that is set aside while the new one is a partial file too."""
            stack.enter_context(self.syncer)
            self._held = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()
        if self._refused:
            self.notify(
                f"The destination does not allow {_listed(sorted(self._refused))}, so the "
                "transfer did without."
            )

    def refused(self, what: str) -> None:
        """Note something that the disk or our rights do not allow, for one notice at the end."""
        self._refused.add(what)

    def attributes(self, index: int) -> Attributes:
        """Where modes are not carried, a new entry obeys its folder's default ACL, if any."""
        theirs, wanted = self.theirs, self.comparison.attributes(index)
        if self.plan.settings.modes or wanted.mode is None:
            return wanted
        if self.comparison.counterpart_kind(index) == theirs.kind(index):
            return wanted
        folder = theirs.folders[index if index in theirs.folders else theirs.parents[index]].path
        if folder not in self._inherited:
            with self.tree.clone() as tree:  # the caller may hold a descriptor of our own
                self._inherited[folder] = inherited_permissions(tree.folder(folder))
        allowed = self._inherited[folder]
        return wanted if allowed is None else wanted._replace(mode=theirs.modes[index] & allowed)

    def took_effect(self, index: int, before: os.stat_result, after: os.stat_result) -> bool:
        """Whether setting an entry's attributes changed them. A disk may ignore what it is told."""
        mine, differences = self.comparison.counterparts[index], self.comparison.differences(index)
        return (
            ("t" in differences and listed_time(after) != self.mine.times[mine])
            or after.st_mode & (KIND_BITS | PERMISSION_BITS) != self.mine.modes[mine]
            or (before.st_mode, before.st_uid, before.st_gid)
            != (after.st_mode, after.st_uid, after.st_gid)
            or (bool({"a", "x"} & set(differences)) and not self._refused & XATTR_KINDS)
        )

    def record(self, outcome: Outcome, index: int, same_file: bytes = b"") -> None:
        """`same_file` is the path that a hard link was made to."""
        label = self.theirs.label(index) if self.ledger.itemize else b""
        self.ledger.add(outcome, label, describe_change(self.plan, outcome, index, same_file))

    def fail(self, index: int, error: OSError | str) -> None:
        path = self.theirs.path(index)
        if isinstance(error, NameTaken):
            self.confused.add(split(path)[0])
        self.failed.add(index)
        why = error if isinstance(error, str) else _explained(error, self.theirs.names[index])
        self.ledger.add(Outcome.FAILED, path, why)

    @contextlib.contextmanager
    def attempt(self, index: int) -> Iterator[None]:
        """An entry that fails stops no other."""
        try:
            yield
        except OSError as error:
            self.fail(index, error)

    def admit(self, index: int) -> bool:
        """Get ready to put an entry in its folder, or say that it cannot be done."""
        self.check()
        parent = self.theirs.parents[index]
        if parent in self.blocked:
            return False
        try:
            self.enter(self.theirs.folders[parent].path)
        except OSError as error:
            self.fail(index, error)
            return False
        return True

    def enter(self, folder: bytes) -> None:
        """Get ready to change a folder's entries."""
        if folder not in self.entered:
            self.permissions.unlock(folder, permissions.WRITE)
            descriptor = self.tree.folder(folder)
            if not os.access(".", os.W_OK | os.X_OK, dir_fd=descriptor, effective_ids=True):
                read_only = os.fstatvfs(descriptor).f_flag & os.ST_RDONLY
                code = errno.EROFS if read_only else errno.EACCES
                raise OSError(code, os.strerror(code))
            self.entered.add(folder)

    def changed_beside(self, path: bytes) -> None:
        """Note that the folder which holds `path` must be synced."""
        self.syncer.changed(self.tree, split(path)[0])

    def note_time(self, index: int, status: os.stat_result) -> None:
        """Remember how we leave a file, if further names are to be made from it."""
        if index in self._leaders:
            self._leaders[index] = listed_time(status)

    def recheck_leader(self, status: os.stat_result, index: int) -> None:
        """Raise unless `status` is that of their file `index`, as we found it or have made it."""
        time, mine = self._leaders[index], self.comparison.old_version(index)
        if time is None and mine != NONE:
            time = self.mine.times[mine]
        as_left = listed_time(status) in (time, self.theirs.times[index])
        if not as_left or status.st_size != self.theirs.sizes[index]:
            raise OSError(errno.ESTALE, OVERTAKEN)

    def recheck(self, status: os.stat_result, mine: int) -> None:
        """Raise unless `status` is that of my entry `mine` as it was scanned."""
        kind, listing = status.st_mode & KIND_BITS, self.mine
        unchanged = kind == FOLDER or (
            (kind != FILE or status.st_size == listing.sizes[mine])
            and listed_time(status) == listing.times[mine]
            and (
                status.st_ctime_ns == self.plan.scan.changed[mine] or status.st_ino in self.touched
            )
        )
        if kind != listing.kind(mine) or not unchanged:
            raise OSError(errno.ESTALE, OVERTAKEN)


def _explained(error: OSError, name: bytes) -> str:
    """The system says only "Invalid argument" or the like of a name that it cannot store."""
    refusal = "the destination's file system refuses its name"
    if error.errno == errno.ENAMETOOLONG:
        return f"{refusal}, which is too long"
    if error.errno not in (errno.EINVAL, errno.EILSEQ, errno.ENOENT, errno.EPERM):
        return reason(error)
    if odd := sorted(_NOT_ON_WINDOWS.intersection(name)):
        return f"{refusal}: FAT, exFAT, NTFS and SMB allow no {chr(odd[0])!r} ({reason(error)})"
    if name.endswith((b".", b" ")):
        return f"{refusal}, which ends with a dot or a space ({reason(error)})"
    if name.decode(errors="ignore").encode() != name:
        return f"{refusal}, which is not UTF-8 ({reason(error)})"
    return reason(error)


def _listed(things: list[str]) -> str:
    return " or ".join(filter(None, (", ".join(things[:-1]), things[-1])))
