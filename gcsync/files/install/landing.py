"""The folder in which a transfer's sources land. It need not exist until there is work to do."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Self

from gcsync.errors import FileError
from gcsync.files.disk.names import quoted, reason
from gcsync.files.disk.permissions import Locks
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.scan import Scan, Scanner
from gcsync.files.reuse.leftovers import partials_in


class Landing:
    """`folder` below `root`. Leaving the block locks again whatever was unlocked."""

    def __init__(self, root: Tree, folder: bytes, shown: bytes) -> None:
        self.guard = root.guard.below(folder)
        self.names: list[bytes] = []
        """All that the folder held at the last scan."""
        self._root, self._folder, self._shown = root, folder, shown
        self._exists = False
        try:
            if folder:
                root.guard.check_write(folder, as_folder=True)
            self._tree, self._exists = root.below(folder), True
        except FileNotFoundError:
            self._tree = root.clone()  # stands in, and is never looked at
        except OSError as error:
            raise self._unusable(error) from error
        self.locks = Locks(self._tree)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._tree:
            self.locks.relock()

    def make(self) -> Tree:
        if not self._exists:
            try:
                self._root.make_folders(self._folder)
                made = self._root.below(self._folder)
            except OSError as error:
                raise self._unusable(error) from error
            self._tree.close()
            self._tree, self._exists, self.locks = made, True, Locks(made)
        return self._tree

    def scan(
        self,
        tops: Sequence[bytes],
        exclude: bytes,
        on_entries: Callable[[int], None],
        rules: Mapping[bytes, bytes] | None = None,
        unlock: bool = False,
    ) -> Scan:
        # A top counts as present only in its exact spelling, whatever the file system folds.
        self.names = self._tree.names(b"") if self._exists else []
        unlocker = self.locks.unlock if unlock else None
        scanner = Scanner(self._tree, tops, exclude, on_entries, rules, unlocker)
        scan = scanner.run(absent=frozenset(tops).difference(self.names))
        scan.partials += partials_in(self._tree, b"", self.names)
        return scan

    def has_other_names(self, path: bytes) -> bool:
        """Whether a scanned file has hard links."""
        with contextlib.suppress(OSError):  # which its next use will report
            return self._tree.status(path).st_nlink > 1
        return False

    def _unusable(self, error: OSError) -> FileError:
        return FileError(f"Cannot use the folder {quoted(self._shown)}: {reason(error)}.")
