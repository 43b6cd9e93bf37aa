"""Checks the promise against a power cut at every moment of a journal.

Until something is synced, each call only adds to the states that a cut may leave. So a check
just before each sync, and one at the end, cover every moment.
"""

from tests.soak import journal, promise

_SYNCS = ("sync", "sync_all")


class Cuts:
    """`disk` is a `power.Disk` from before the journal's first record."""

    def __init__(self, disk, path, checks):
        self.disk, self._path, self._checks = disk, path, checks
        self.moments = 0

    def check(self, found):
        """Return the breaches of the first bad moment. `found` is what the destination holds."""
        breaches, unchecked = [], False
        for number, record in enumerate(journal.read(self._path)):
            if unchecked and record[0] in _SYNCS and not breaches:
                breaches, unchecked = self._cut(f"before record {number}"), False
            if record[0] != "success":
                self.disk.apply(record)
                self.moments += 1
                unchecked |= record[0] not in _SYNCS
            elif not breaches:
                breaches = _told(self._checks.after_exit_0(self.disk.possible()), "after exit 0")
        if missed := self.disk.latest().keys() ^ found.keys():
            return [(promise.UNRECORDED, path) for path in sorted(missed)]
        return breaches or self._cut("at the end")

    def _cut(self, when):
        return _told(self._checks.at_any_moment(self.disk.possible(), self.disk.keeps), when)


def _told(breaches, when):
    return [(kind, f"{detail}, if the power fails {when}") for kind, detail in breaches]
