"""How hard to compress the literals."""

from gcsync.engine.layout import Layout
from gcsync.engine.literals import Effort
from gcsync.engine.options import Options

_MIB = 1 << 20
LEVEL = 9


def literal_effort(options: Options, layout: Layout) -> Effort:
    size = layout.literal_size
    if options.optimize == "bytes":
        return Effort(19, 8 * _MIB, min(max(size * 16, _MIB), 16 * _MIB), 8 * _MIB)
    if size < 128 << 10:
        return Effort(19, 8 * _MIB, 128 << 10, 0)
    if size < 16 * _MIB:
        return Effort(LEVEL, 8 * _MIB, min(4 * size, 4 * _MIB), 2 * _MIB)
    return Effort(3, 4 * _MIB, _MIB, _MIB)
