"""How fast a transfer goes, and how long it still has."""

import collections

WINDOW_SECONDS = 10  # long enough to even out a batch, short enough to follow the link
MIN_SECONDS = 0.5  # of watching, before any speed is told


class Pace:
    """The speed over the last few seconds, in bytes of content."""

    def __init__(self) -> None:
        self._marks: collections.deque[tuple[float, int]] = collections.deque()

    def mark(self, now: float, done_bytes: int) -> None:
        marks = self._marks
        marks.append((now, done_bytes))
        while len(marks) > 2 and marks[1][0] <= now - WINDOW_SECONDS:
            marks.popleft()

    def speed(self) -> float | None:
        """Bytes a second, or None while that is not known."""
        if not self._marks:
            return None
        (start, first), (end, last) = self._marks[0], self._marks[-1]
        return max(0, last - first) / (end - start) if end - start >= MIN_SECONDS else None

    def seconds_left(self, total_bytes: int) -> float | None:
        speed = self.speed()
        return max(0, total_bytes - self._marks[-1][1]) / speed if speed else None
