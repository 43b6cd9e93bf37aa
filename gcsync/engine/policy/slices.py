"""When to finish one slice of the new string before the next, so that the table stays small.

Each insertion or deletion ends up as a row or two of the table, and memory holds only so many. So
when the segments multiply and much is still open, all but the first few are set aside. That costs
rounds and no bytes.
"""

import gcsync.numpy64 as np
from gcsync.engine.policy import tuning
from gcsync.engine.rounds import Rounds
from gcsync.protocol.engine import LIKELY, MIN_SLICE, WORK_PER_SEGMENT


def slice_end(rounds: Rounds) -> int | None:
    """Where the table should end from now on, or None if it should stay as it is."""
    table = rounds.table
    unmatched = np.flatnonzero(table.rows.state < LIKELY)
    too_late = rounds.work_left < WORK_PER_SEGMENT * rounds.segments
    if len(unmatched) < tuning.MANY_OPEN_SEGMENTS or too_late:
        return None
    # The open bytes that the table has room to cut up.
    room = (tuning.MOST_SEGMENTS - rounds.segments) * tuning.BYTES_PER_SEGMENT
    open_bytes = table.length[unmatched].cumsum()
    if open_bytes[-1] <= room:
        return None
    kept = max(tuning.MANY_OPEN_SEGMENTS // 3, int(np.searchsorted(open_bytes, room // 2)))
    first_aside = np.searchsorted(table.rows.start, table.start + MIN_SLICE)
    first_aside = max(first_aside, unmatched[kept])
    return int(table.rows.start[first_aside]) if first_aside < len(table) else None
