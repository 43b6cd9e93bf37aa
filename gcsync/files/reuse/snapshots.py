"""Finds a file's version in the earlier snapshots that `--link-dest` names."""

from typing import NamedTuple

from gcsync.files.disk.names import join
from gcsync.files.listing.entries import FILE
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.comparison import Comparison


class SnapshotFile(NamedTuple):
    unchanged: bool
    """It may be linked without being read."""
    may_link: bool
    """It may be linked if it proves equal."""
    may_be_equal: bool
    """If it proves equal, it may be copied."""
    piece: Piece


class Snapshots:
    def __init__(self) -> None:
        self._snapshots: list[tuple[bytes, Comparison, bool]] = []

    def __bool__(self) -> bool:
        return bool(self._snapshots)

    @property
    def comparisons(self) -> list[Comparison]:
        return [comparison for _, comparison, _ in self._snapshots]

    @property
    def folders(self) -> list[bytes]:
        """Those that hold the sources as the destination does."""
        return [folder for folder, _, is_the_copy in self._snapshots if not is_the_copy]

    def add(self, folder: bytes, comparison: Comparison, is_the_copy: bool) -> None:
        """`folder` is the name under which the snapshot is attached to the destination's tree."""
        self._snapshots.append((folder, comparison, is_the_copy))

    def have_unchanged(self, index: int) -> bool:
        comparisons = self.comparisons
        return any(it.same_content(index) and not it.differences(index) for it in comparisons)

    def version_of(self, index: int) -> SnapshotFile | None:
        """Return the best version of a source file. Of equally good ones, that is the first."""
        if not self._snapshots:
            return None
        versions = []
        for folder, comparison, is_the_copy in self._snapshots:
            if comparison.counterpart_kind(index) == FILE:
                piece = Piece.of(comparison.existing, comparison.counterparts[index])
                alike = not comparison.differences(index)
                unchanged = alike and comparison.same_content(index)
                compared = (
                    comparison.settings.checksum
                    or not comparison.settings.behaviour.quick_check_decides
                )
                may_link = unchanged or (alike and compared and comparison.same_layout(index))
                path = join(folder, piece.path.partition(b"/")[2] if is_the_copy else piece.path)
                may_be_equal = may_link or (
                    comparison.settings.checksum and comparison.same_layout(index)
                )
                piece = piece._replace(path=path)
                versions.append(SnapshotFile(unchanged, may_link, may_be_equal, piece))
        return max(versions, key=lambda version: version[:3], default=None)
