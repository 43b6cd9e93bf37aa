"""How hard to compress the literals: the fewer they are and the slower the link, the harder."""

from collections.abc import Callable

from gcsync.engine.economy import Economy
from gcsync.engine.options import Options
from gcsync.engine.policy import tuning
from gcsync.engine.rebuild.literals import Effort

_MIB = 1 << 20
_SCOPE = 8 * _MIB  # of the literals that share a dictionary; twice this costs twice the memory


def literal_effort(options: Options, size: int) -> Callable[[], Effort]:
    """The effort for the next message, of `size` literals in all, on the link as it seems now."""
    if options.optimize == "bytes":
        utmost = Effort(19, _SCOPE, min(max(16 * size, 4 * _MIB), 16 * _MIB), try_xz=True)
        return lambda: utmost
    patient, economy = _for_slow_link(size), options.economy
    if options.optimize == "balanced" or not size:
        return lambda: patient
    afforded = _afforded(economy, size, patient, _at_level(3, size))

    def effort() -> Effort:
        # To slow processors a link seems that much faster.
        megabits = economy.link().bits_per_second / 1e6 * economy.slowness()
        level = next(level for fastest, level in tuning.LEVELS if megabits <= fastest)
        least = patient if megabits < tuning.FAST_LINK_MEGABITS else afforded
        return least if least and least.level >= level else _at_level(level, size)

    return effort


def _afforded(economy: Economy, size: int, *efforts: Effort) -> Effort | None:
    """Return the first effort that takes at most half of the allowance, and charge it."""
    for effort in efforts:
        microseconds = (size + effort.context) * tuning.LEVEL_MICROSECONDS[effort.level]
        if 2 * microseconds < economy.allowance and economy.spend(microseconds):
            return effort
    return None


def _for_slow_link(size: int) -> Effort:
    """Return an effort that takes about a second at most, or else keeps up with a disk."""
    if size < _MIB // 8:
        return Effort(19, _SCOPE, _MIB // 8)
    if size < 16 * _MIB:
        return Effort(9, _SCOPE, min(4 * size, 4 * _MIB))
    if size < 64 * _MIB:
        return Effort(6, _SCOPE // 2, 2 * _MIB)
    return Effort(3, _SCOPE // 2, 0)


def _at_level(level: int, size: int) -> Effort:
    """A dictionary takes as long to load as to compress, so only a high level gets a large one."""
    context = min(4 * size, 2 * _MIB) if level > 3 else min(size, _MIB) if level == 3 else 0
    return Effort(level, _SCOPE // 2, context)
