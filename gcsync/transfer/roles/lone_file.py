"""Receives the content of one file that is put in no folder, in the same way as any other."""

from gcsync.engine import Source, Target
from gcsync.files.listing.reader import Piece
from gcsync.files.reuse.bases import OldString


class LoneFile:
    """An `ArrivingFiles` of one file of `size` bytes, whose old version is all of `old`."""

    begun = ()

    def __init__(self, size: int, old: Source, target: Target) -> None:
        self.sizes, self.old, self.target = [size], old, target
        self.layout = OldString()
        self.layout.add_base(None, Piece(b"", old.size, 0, b"", old.size))

    def claim_on(self, folder: str) -> int:
        """The target is at worst in that very folder."""
        return self.sizes[0]
