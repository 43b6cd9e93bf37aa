"""Reads `--stop-at` and `--stop-after`."""

import datetime
import re
import time

from gcsync.cli.rsync.arguments import Arguments
from gcsync.errors import UsageError

_MOMENT = re.compile(
    r"(?:(?:(?:(?P<year>\d{1,4})[-/])?(?P<month>\d\d?)[-/])?(?P<day>\d\d?)(?:T(?=.)|\Z))?"
    r"(?:(?P<hour>\d\d?)?:(?P<minute>\d\d?))?",
    re.ASCII | re.IGNORECASE,
)
_DAYS_AHEAD = 8 * 366  # the next 29 February may be that far off
_MOST_MINUTES = 10**9


def stop_time_of(arguments: Arguments) -> float | None:
    """Return the time at which to stop, in seconds since the epoch. Raises `UsageError`."""
    if (text := arguments.value("stop-at")) is not None:
        return next_moment(text, datetime.datetime.now()).timestamp()
    if (minutes := arguments.number("stop-after")) is None:
        return None
    if minutes <= 0:
        raise UsageError("--stop-after takes a number of minutes above 0.")
    return time.time() + 60 * min(minutes, _MOST_MINUTES)


def next_moment(text: str, now: datetime.datetime) -> datetime.datetime:
    """Return the first local time after `now` that has the parts of `y-m-dTh:m` which are given."""
    if not (text and (match := _MOMENT.fullmatch(text))):
        raise UsageError(f"--stop-at takes a time such as 2030-12-31T23:59 or 6:00, not '{text}'.")
    given = {part: int(digits) for part, digits in match.groupdict().items() if digits}
    if given.get("year", 100) < 100:
        given["year"] += 2000
    minute, hour = given.pop("minute", 0), given.pop("hour", None if match["minute"] else 0)
    hours = [it for it in range(24) if hour in (None, it) and minute < 60]
    first = max(now.date(), datetime.date(min(given.get("year", 1), 9000), 1, 1))
    for day in (first + datetime.timedelta(days) for days in range(_DAYS_AHEAD)):
        if all(getattr(day, part) == value for part, value in given.items()):
            for moment in (datetime.datetime(*day.timetuple()[:3], it, minute) for it in hours):
                if moment > now:
                    return moment
    raise UsageError(f"--stop-at={text} is not in the future.")
