"""The first message of a run, from which both sides make the first table."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Ints
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.format.messages import Opening
from gcsync.errors import ProtocolError
from gcsync.protocol.engine import MAX_SIZE


def write_opening(old_size: int, sizes: Ints, offsets: Ints, lengths: Ints) -> Opening:
    """Most bases have their file's size and follow one another, and then cost almost nothing."""
    if not old_size or (len(sizes) == 1 and lengths[0] == old_size):
        return Opening(old_size)
    out, based = ColumnWriter(), lengths > 0
    out.flags(based)
    out.integers((lengths - sizes)[based])
    out.integers(offsets[based] - np.append(0, (offsets + lengths)[based])[:-1])
    return Opening(old_size, out.pack())


def read_opening(opening: Opening, sizes: Ints) -> tuple[Ints, Ints]:
    """The offset and the length of each file's base."""
    offsets, lengths = np.zeros_like(sizes), np.zeros_like(sizes)
    if opening.bases:
        data = ColumnReader(opening.bases)
        based = data.flags(len(sizes))
        lengths[based] = sizes[based] + data.integers(int(np.count_nonzero(based)))
        ends = (lengths[based] + data.integers(int(np.count_nonzero(based)))).cumsum()
        offsets[based] = ends - lengths[based]
        data.finish()
    elif len(sizes) == 1:
        lengths[0] = opening.old_size
    inside = (offsets >= 0) & (lengths >= 0) & (offsets <= opening.old_size - lengths)
    if opening.old_size >= MAX_SIZE or not inside.all():
        raise ProtocolError("The peer sent bases that lie outside its old content.")
    return offsets, lengths
