"""How hard to compress the literals: the fewer there are, the more time each byte may take."""

from gcsync.engine.options import Options
from gcsync.engine.rebuild.literals import Effort

_MIB = 1 << 20


def literal_effort(options: Options, size: int) -> Effort:
    if options.optimize == "bytes":
        return Effort(19, 8 * _MIB, min(max(16 * size, 4 * _MIB), 16 * _MIB), try_xz=True)
    if size < _MIB // 8:
        return Effort(19, 8 * _MIB, _MIB // 8)
    if size < 16 * _MIB:
        return Effort(9, 8 * _MIB, min(4 * size, 4 * _MIB))
    if size < 64 * _MIB:
        return Effort(6, 4 * _MIB, 2 * _MIB)
    return Effort(3, 4 * _MIB, 0)
