"""The folder into which a transfer puts its sources. It need not exist until there is work."""

import collections
import contextlib
import dataclasses
import functools
import os
import stat
from collections.abc import Callable
from typing import Self

import gcsync.numpy64 as np
from gcsync.errors import FileError, UsageError
from gcsync.files.disk import places
from gcsync.files.disk.inner_links import without_links
from gcsync.files.disk.names import ITSELF, ancestors, join, quoted, reason, split
from gcsync.files.disk.partials import partials_in
from gcsync.files.disk.traits import Traits
from gcsync.files.disk.tree import Tree
from gcsync.files.execute.folders import Permissions, make_folders
from gcsync.files.listing.entries import ABSENT, BASE, FOLDER, numbers
from gcsync.files.listing.scan import Scan, Scanner
from gcsync.files.update import sent_links


class Destination:
    """The `folder` below `root`. Leaving the block closes `root`, and relocks unlocked folders.

    `shown` is the path as the user gave it. `served` is the real path of the folder that a server
    offers, and `real_root` that of the part which this client sees. Without a served folder the
    user is `trusted`, and has a shell's rights on this machine.
    """

    def __init__(
        self,
        root: Tree,
        folder: bytes,
        shown: bytes,
        served: bytes | None = None,
        real_root: bytes = b"",
    ) -> None:
        self.guard, self.shown = root.guard.below(folder), shown
        self.served, self.trusted = served, served is None
        self.names: list[bytes] = []
        """All that the folder held at the last scan."""
        self._root, self._folder, self._real_root = root, folder, real_root
        self._exists, self._held = False, contextlib.ExitStack()
        self._held.enter_context(root)
        try:
            if folder:
                root.guard.check_write(folder, as_folder=True)
            self.tree, self._exists = root.below(folder), True
        except FileNotFoundError:
            self.tree = root.clone()  # stands in, and is never changed
        except OSError as error:
            self._held.close()
            raise self._unusable(error) from error
        self.permissions = Permissions(self.tree)

    @classmethod
    def at(cls, path: bytes) -> Self:
        """For a user who has a shell's rights."""
        return cls(*places.nearest_folder(path), path or ITSELF)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._held, self.tree:
            self.permissions.relock()

    @property
    def exists(self) -> bool:
        """Until it does, `tree` is that of a folder above."""
        return self._exists

    def make(self) -> None:
        """Make the folder if it is missing. The executor syncs it along with other recent work."""
        if not self._exists:
            try:
                make_folders(self._root, self._folder)
                made = self._root.below(self._folder)
            except OSError as error:
                raise self._unusable(error) from error
            self.tree.close()
            self.tree, self._exists, self.permissions = made, True, Permissions(made)

    def scan(self, scanner: Scanner, unlock: bool = False) -> Scan:
        """Run `scanner` on this folder, in place of its own tree."""
        # A root counts as present only in its exact spelling, whatever the file system folds.
        try:
            self.names = self.tree.names(b"") if self._exists else []
        except OSError as error:
            raise self._unusable(error) from error
        present = (
            [*self.names, *scanner.spellings.get(b"", {}).values(), ITSELF] if self._exists else []
        )
        unlocker = self.permissions.unlock if unlock else None
        self.tree.forget()
        scanner = dataclasses.replace(scanner, tree=self.tree, unlock=unlocker)
        scan = scanner.run(absent=frozenset(scanner.roots).difference(present))
        if ITSELF not in scanner.roots and self._exists:
            status = os.fstat(self.tree.folder(b""))
            scan.identities[BASE] = status.st_dev, status.st_ino
            scan.partials += partials_in(self.tree, b"", self.names)
        self._break_ties(scan)
        return scan

    def _break_ties(self, scan: Scan) -> None:
        """Tell two paths to one folder from two folders with one number, as bindfs may show.

        The ctimes are read anew and together, since a folder may have changed during the scan.
        """
        if len(set(scan.identities.values())) == len(scan.identities):
            return
        groups = collections.defaultdict[tuple[int, int], list[int]](list)
        for index, identity in scan.identities.items():
            groups[identity].append(index)
        for group in (group for group in groups.values() if len(group) > 1):
            with contextlib.suppress(OSError):
                folders = (self.tree.reach(scan.listing.folders[i].path) for i in group)
                ctimes = [os.fstat(folder).st_ctime_ns for folder in folders]
                scan.tiebreaks.update(zip(group, ctimes, strict=True))

    def traits(self, scan: Scan) -> Traits:
        modes = numbers(scan.listing.modes)
        present = modes != ABSENT
        times = numbers(scan.listing.times)[present], numbers(scan.changed)[present]
        listing, folder = scan.listing, self.tree.folder(b"")
        if len(listing.roots) == 1 and listing.kind(0) == FOLDER:  # it may be a disk of its own
            with contextlib.suppress(OSError):
                folder = self.tree.folder(listing.names[0])
        return Traits.of(folder, np.concatenate(times), modes[present])

    def leads_to_folder(self, link: bytes) -> bool:
        try:
            folder, name = self.tree.locate(link)
            return stat.S_ISDIR(os.stat(name, dir_fd=folder).st_mode)
        except OSError:
            return False

    def holds(self, path: bytes, target: bytes) -> bool:
        """Return whether `target` is the entry at `path`, or lies in that entry.

        A relative `target` starts at a peer's unknown folder. It counts if it names this folder
        and then `path`, as `../dotfiles/.vimrc` does for `.vimrc` in `dotfiles`.
        """
        place = os.path.normpath(self.real_path_of(path))
        if os.path.isabs(target):
            resolve = os.path.realpath if self.trusted else os.path.normpath
            return (places.spelled_like(resolve(target), place) + b"/").startswith(place + b"/")
        steps = [step for step in os.path.normpath(target).split(b"/") if step != b".."]
        own, least = place.split(b"/"), os.path.normpath(path).count(b"/") + 2
        ways = (b"/".join(own[:-count] + steps[:count]) for count in range(least, len(own)))
        return any(places.spelled_like(way, place) == place for way in ways)

    def beside(self, path: bytes) -> tuple[Tree, bytes]:
        """Find a folder that the user named starting from here: a tree, and the way in that tree.

        The tree stays open for as long as this object. On a server the way stays inside the root.
        """
        if self.trusted:
            tree, way = places.nearest_folder(os.path.join(self.real_path, path))
        else:
            way, tree = self._confined(path), self._root.clone()
        return self.hold(tree), way

    def for_reading(self, path: bytes) -> tuple[Tree, bytes]:
        """Like `beside`, for a file or folder that must exist and is only read. Raises `OSError`.

        A server follows the symlinks on the way that stay inside the client's folder.
        """
        if self.trusted:
            folder, name = os.path.split(os.path.realpath(os.path.join(self.real_path, path)))
            return self.hold(Tree.at(folder)), name
        root = self.hold(self._root.clone())
        return root, without_links(root, self._confined(path), self._real_root)

    @property
    def own_name(self) -> bytes:
        """The folder's last name. The root of what a client may see has none."""
        return split(self.real_path if self.trusted else self._folder)[1]

    def temp_folder(self, typed: str) -> bytes:
        """Return the path in `tree` of the folder that `--temp-dir` names, which must exist."""
        root, way = self.beside(os.fsencode(typed))
        try:
            if way:
                root.guard.check_write(way, as_folder=True)
            return join(self.tree.attach(self.hold(root.below(way)), os.fsencode(typed)), ITSELF)
        except OSError as error:
            raise UsageError(f"Cannot use --temp-dir {quoted(typed)}: {reason(error)}.") from error

    def check_beside(self, path: bytes) -> None:
        """Refuse, before anything has changed, what `beside` would."""
        if not self.trusted:
            self._confined(path)

    def check_backup_folder(self, path: bytes, suffix: str) -> None:
        self.check_beside(path)
        if not suffix and self.spellings(path)[0] == ITSELF:
            raise UsageError(
                f"--backup-dir {quoted(path)} is the destination folder itself, where each backup "
                "would have its file's own name: choose another folder."
            )
        real = os.path.join(self.real_path, path) if self.trusted else b""
        for step in filter(sent_links.is_remembered, (real, *ancestors(real))):
            if places.spelled_like(step, self.real_path).startswith(self.real_path + b"/"):
                raise FileError(
                    f"--backup-dir leads through {quoted(step)}, a symlink that came from a "
                    "transfer: name the folder that it points to, or another."
                )

    def hold(self, tree: Tree) -> Tree:
        """Close `tree` along with this object."""
        return self._held.enter_context(tree)

    def spellings(self, path: bytes) -> list[bytes]:
        """Return the paths that a listing may have for what the user named starting from here."""
        if not self.trusted:
            path = os.path.relpath(os.path.join(b"/", self._folder, path), b"/" + self._folder)
            return [path, join(ITSELF, path)]
        typed = os.path.join(self.real_path, path)
        real = os.path.realpath(typed)
        paths = [_way_from(self.real_path, one) for one in (real, os.path.normpath(typed))]
        for link in self.tree.followed:
            folder = os.path.realpath(os.path.join(self.real_path, link))
            paths.append(os.path.normpath(join(link, _way_from(folder, real))))
        return [*paths, *(join(ITSELF, path) for path in paths)]

    @functools.cached_property
    def real_path(self) -> bytes:
        """The folder's path without symlinks. Only a trusted user has one."""
        return os.path.realpath(self.shown)

    def real_path_of(self, path: bytes) -> bytes:
        """Return the real path that an entry has or will have."""
        if not self.trusted:
            return os.path.join(self._real_root, self._folder, path)
        followed = self.tree.followed
        link = next((one for one in ancestors(path) if one in followed), b"") if followed else b""
        start = os.path.realpath(os.path.join(self.real_path, link)) if link else self.real_path
        return os.path.join(start, path[len(link) :].lstrip(b"/"))

    def paths_to(self, real: bytes) -> list[bytes]:
        """Return the entries' paths for a real path: none if it is elsewhere, several by links."""
        starts = {b"": self.real_path}
        for link in self.tree.followed:
            starts[link.removeprefix(ITSELF + b"/")] = os.path.realpath(join(self.real_path, link))
        return [
            join(path, spelled[len(start) :].lstrip(b"/"))
            for path, start in starts.items()
            if (spelled := places.spelled_like(real, start)) == start
            or spelled.startswith(os.path.join(start, b""))
        ]

    def paths_from(self, folder: bytes) -> Callable[[bytes], list[bytes]]:
        """Return `paths_to` for the paths in a folder that the user named starting from here."""
        if not self.trusted:
            return lambda path: self.spellings(os.path.join(folder, path))[:1]
        real = os.path.realpath(os.path.join(self.real_path, folder))
        return lambda path: self.paths_to(os.path.join(real, path))

    def _confined(self, path: bytes) -> bytes:
        """No symlink is followed, so `..` means just what it says."""
        return places.confined(os.path.normpath(os.path.join(self._folder, path)))

    def _unusable(self, error: OSError) -> FileError:
        return FileError(f"Cannot use the folder {quoted(self.shown)}: {reason(error)}.")


def _way_from(start: bytes, path: bytes) -> bytes:
    return os.path.relpath(places.spelled_like(path, start), start)
