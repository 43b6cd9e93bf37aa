"""Sizes and rates, as people type them."""

import re
from typing import TYPE_CHECKING

from gcsync.errors import UsageError

if TYPE_CHECKING:
    from fractions import Fraction

_AMOUNT = re.compile(
    r"(?P<number>[0-9]{1,18}(?:\.[0-9]{0,18})?|\.[0-9]{1,18})"
    r"(?:(?P<unit>[kmgtp])(?P<base>i?b)?|(?P<bytes>b))?(?P<offset>[-+]1)?",
    re.IGNORECASE,
)
_UNITS = "bkmgtp"
_MOST = 2**62


def parse_size(option: str, text: str) -> int:
    """Bytes. As in rsync, `K` and `KiB` are 1,024, `KB` is 1,000, and `1M-1` is one less."""
    if not (match := _AMOUNT.fullmatch(text)) or (size := _value(match, "b", 1000)) < 0:
        raise UsageError(f"{option} takes a size such as 500K or 1.5G, not '{text}'.")
    return int(size)


def parse_rate(text: str, *, kb: int = 1024) -> int | None:
    """Bytes a second, or None for no limit. A bare number counts KiB, and `KB` is `kb` bytes."""
    if not (match := _AMOUNT.fullmatch(text)) or (rate := _value(match, "k", kb)) < 0:
        raise UsageError(f"--bwlimit takes a rate such as 500K or 1.5M, not '{text}'.")
    return max(1, round(rate)) if rate else None


def _value(match: re.Match[str], bare_unit: str, kb: int) -> "Fraction":
    from fractions import Fraction

    base = kb if (match["base"] or "").lower() == "b" else 1024
    power = _UNITS.index((match["unit"] or match["bytes"] or bare_unit).lower())
    value: Fraction = Fraction(match["number"]) * base**power + int(match["offset"] or 0)
    return min(value, Fraction(_MOST))
