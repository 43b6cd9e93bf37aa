"""The lines of `-v`, `-i` and `--list-only`, in the form and the order in which rsync has them."""

import dataclasses
import os
import re
import stat
import time
from collections.abc import Iterator

from gcsync.cli.output import count
from gcsync.cli.rsync.figures import is_from_snapshot, is_transferred, number, progress_figures
from gcsync.cli.rsync.verbosity import FIELD, Verbosity
from gcsync.files.disk.names import ITSELF, files_first
from gcsync.files.listing.choice import chooser
from gcsync.files.listing.entries import ABSENT, LINK, Listing
from gcsync.files.listing.scan import SPECIAL
from gcsync.files.plan.details import EARLIER, letter_of
from gcsync.transfer.client.rsync import RsyncTransfer
from gcsync.transfer.results import Change, DetailedChange, Result

_LIKE_AN_ESCAPE = re.compile(r"\\(?=#[0-9]{3})")


def shown(text: str, eight_bit: bool = False) -> str:
    r"""With `\#012` for a newline, and the like. A terminal never sees a control character."""

    def spelled(character: str) -> str:
        undecoded = "\udca0" <= character <= "\udcff"
        if character.isprintable() or character in "\t\u00a0\u202f" or (eight_bit and undecoded):
            return character
        return "".join(f"\\#{byte:03o}" for byte in os.fsencode(character))

    text = _LIKE_AN_ESCAPE.sub(r"\\#134", text)
    return text if text.isprintable() else "".join(map(spelled, text))


def changes_of(transfer: RsyncTransfer, result: Result) -> list[DetailedChange]:
    """Deletions first, and then folder by folder. A renamed entry has its source's name."""
    changes = list(map(_detailed, result.changes))
    if transfer.target is not None and transfer.target.name is not None:
        name = os.fsdecode(transfer.findings.tops[0])
        changes = [
            c if "/" in c.path[:-1] else dataclasses.replace(c, path=name + "/" * (c.kind == "d"))
            for c in changes
        ]
    deleted = sorted((c for c in changes if c.action == "deleted"), key=_order, reverse=True)
    return deleted + sorted((c for c in changes if c.action != "deleted"), key=_order)


def _detailed(change: Change) -> DetailedChange:
    if isinstance(change, DetailedChange):
        return change
    kind = "d" if change.path.endswith("/") else "f"
    return DetailedChange(change.path, change.action, kind, "", 0, "")


def _order(change: Change) -> list[tuple[bool, bytes]]:
    return files_first(os.fsencode(change.path))


class ChangeLines:
    def __init__(self, transfer: RsyncTransfer, result: Result, verbosity: Verbosity) -> None:
        self._transfer, self._result, self._verbosity = transfer, result, verbosity
        self._settings = transfer.settings
        self._sends = transfer.address is not None and transfer.direction == "push"

    def opening(self) -> Iterator[str]:
        transfer, levels = self._transfer, self._verbosity.levels
        pulls = transfer.direction == "pull"
        if levels["flist"] and self._verbosity.incremental and self._settings.recursive:
            yield f"{'receiving' if pulls else 'sending'} incremental file list"
        elif levels["flist"] and (self._settings.recursive or self._settings.dirs):
            yield f"{'receiving' if pulls else 'building'} file list ... done"
        if any(levels.values()):
            yield from (f"skipping directory {os.fsdecode(p)}" for p in transfer.findings.unentered)
        if transfer.target is None:
            return
        folder, _, missing, _ = transfer.target
        made = os.fsdecode(folder.rstrip(b"/"))
        itself = transfer.findings.entries == 1 and transfer.findings.tops == [ITSELF]
        if missing and self._verbosity.form and not itself:
            counted = f"{count(missing, 'directory', 'directories')} for"
            yield f"created {counted if transfer.mkpath else 'directory'} {made}"
        for problem in self._result.skipped:
            if problem.reason in (SPECIAL, chooser.NO_LINKS) and levels["nonreg"]:
                yield f'skipping non-regular file "{problem.path}"'
            elif problem.reason == chooser.UNSAFE_LINK and levels["symsafe"]:
                yield f'ignoring unsafe symlink "{problem.path}"'

    def changes(self, changes: list[DetailedChange]) -> Iterator[str]:
        """Each ready to print."""
        verbosity, moved_so_far = self._verbosity, 0
        if verbosity.unchanged:
            changes = self._with_unchanged(changes)
        for change in changes:
            if (line := self._line(change)) is not None:
                yield shown(line, verbosity.eight_bit)
            moved = is_transferred(change) and not self._result.dry_run
            if moved and verbosity.levels["progress"] == 1:
                moved_so_far += 1
                speed = self._result.literal_bytes / max(self._result.seconds, 0.001)
                figures = progress_figures(change.size, change.size, speed, 0, verbosity.human)
                yield f"{figures} (xfr#{moved_so_far}, to-chk=0/{len(self._transfer.listing)})"

    def _with_unchanged(self, changes: list[DetailedChange]) -> list[DetailedChange]:
        result, listing = self._result, self._transfer.listing
        known = {change.path.rstrip("/") for change in changes}
        known.update(problem.path for problem in result.failures)
        rest = []
        for index, mode in enumerate(listing.modes):
            label, target = _label(listing, index), _target(listing, index)
            if mode != ABSENT and label.rstrip("/") not in known:
                rest.append(DetailedChange(label, "attributes", letter_of(mode), "", 0, target))
        return sorted([*changes, *rest], key=_order)

    def _line(self, change: DetailedChange) -> str | None:
        form, levels = self._verbosity.form, self._verbosity.levels
        fields = {match["letter"] for match in FIELD.finditer(form)}
        if change.action == "deleted" and not fields & {"i", "o"}:
            return f"deleting {change.path}" if levels["del"] or form else None
        if not form or (change.differences == EARLIER and not self._verbosity.unchanged):
            return None
        slight = change.action == "attributes" or is_from_snapshot(change)
        if slight and "i" not in fields and change.kind != "d":
            return None
        arrow = " -> " if change.kind == "L" else " => "
        values = {
            "i": self._itemized(change),
            "n": change.path,
            "f": change.path.rstrip("/"),
            "L": (arrow + change.target) * bool(change.target and change.action != "deleted"),
            "l": str(change.size),
            "o": "del." if change.action == "deleted" else self._operation(),
            "t": time.strftime("%Y/%m/%d %H:%M:%S"),
            "p": str(os.getpid()),
            "%": "%",
        }
        return FIELD.sub(lambda field: f"%{field['width']}s" % values[field["letter"]], form)

    def _operation(self) -> str:
        return "recv" if self._transfer.direction == "pull" else "send"

    def _itemized(self, change: DetailedChange) -> str:
        if change.action == "deleted":
            return "*deleting  "
        settings, letters = self._settings, set(change.differences)
        if change.action == "attributes":
            update = "."
        elif is_from_snapshot(change):
            update = "h" if letters == {EARLIER} and change.kind != "d" else "c"
        elif change.kind == "f":
            update = "h" if change.target else "<" if self._sends else ">"
        else:
            update = "c"
        if "+" in letters:
            return update + change.kind + "+" * 9
        if change.kind == "f" and not settings.checksum:
            letters.discard("c")
        marks = [letter if letter in letters else "." for letter in "cstpoguax"]
        timed = settings.times and (change.kind != "L" or settings.link_times)
        if not timed and update in "<>c" and change.kind != "d" and not is_from_snapshot(change):
            marks[2] = "T"
        unchanged = set(marks) == {"."} and update in ".hc"
        return update + change.kind + (" " * 9 if unchanged else "".join(marks))


def listed_lines(listing: Listing, verbosity: Verbosity, *, targets: bool) -> Iterator[str]:
    present = (index for index, mode in enumerate(listing.modes) if mode != ABSENT)
    for index in sorted(present, key=lambda index: files_first(listing.label(index))):
        mode = listing.modes[index] | (listing.extras[index].set_ids if listing.extras else 0)
        target = _target(listing, index)
        size = 0 if stat.S_ISDIR(mode) else listing.sizes[index] or len(os.fsencode(target))
        when = time.strftime("%Y/%m/%d %H:%M:%S", time.localtime(listing.times[index] // 10**9))
        name = _label(listing, index).rstrip("/") + f" -> {target}" * bool(target and targets)
        figure = number(size, verbosity.human).rjust(14 if verbosity.human else 11)
        yield f"{stat.filemode(mode)} {figure} {when} {name}"


def _label(listing: Listing, index: int) -> str:
    label = listing.label(index)
    return os.fsdecode(label.removeprefix(b"./") or label)


def _target(listing: Listing, index: int) -> str:
    return os.fsdecode(listing.note(index)) if listing.kind(index) == LINK else ""
