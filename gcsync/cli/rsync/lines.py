"""The text of the lines of `-v`, `-i`, `--info` and `--list-only`, in the form that rsync has."""

import os
import stat
import time
from collections.abc import Iterator

from gcsync.cli.output import count
from gcsync.cli.rsync.figures import is_from_snapshot, number
from gcsync.cli.rsync.formats import LineFormat
from gcsync.cli.rsync.source_view import SourceView
from gcsync.cli.rsync.verbosity import Verbosity
from gcsync.files.disk.names import ITSELF, files_first
from gcsync.files.listing.choice import chooser
from gcsync.files.listing.scan import SPECIAL
from gcsync.files.plan.details import EARLIER, Skip, Topic
from gcsync.transfer.client.rsync import RsyncTransfer
from gcsync.transfer.results import DetailedChange

_SKIPS: dict[str, str] = {
    Skip.EXISTS: "{} exists",
    Skip.NEWER: "{} is newer",
    Skip.TOO_LARGE: "{} is over max-size",
    Skip.TOO_SMALL: "{} is under min-size",
}
_HOW_IT_DIFFERS = {"kind": "type change", "content": "file change", "attributes": "attr change"}
_FROM_A_SNAPSHOT = {"link": "h", "copy": "c", "compare": "."}


class Lines:
    """No line that it returns is escaped yet."""

    def __init__(self, transfer: RsyncTransfer, view: SourceView, verbosity: Verbosity) -> None:
        self._transfer, self._view, self._verbosity = transfer, view, verbosity
        self._settings, self._levels = transfer.settings, verbosity.levels
        self._pulls = transfer.direction == "pull"
        self._sends = transfer.address is not None and not self._pulls

    def heading(self) -> Iterator[str]:
        settings, verb = self._settings, "receiving" if self._pulls else ""
        if self._levels["flist"] and self._verbosity.incremental and settings.recursive:
            yield f"{verb or 'sending'} incremental file list"
        elif self._levels["flist"] and (settings.recursive or settings.dirs):
            yield f"{verb or 'building'} file list ... done"

    def opening(self) -> Iterator[str]:
        transfer, found = self._transfer, self._transfer.findings
        if any(self._levels.values()):
            yield from (f"skipping directory {os.fsdecode(path)}" for path in found.unentered)
        if transfer.target is None or not transfer.target.missing:
            return
        is_wanted = self._levels["name"] or "i" in self._verbosity.form.letters
        if is_wanted and not (found.entries == 1 and found.roots == [ITSELF]):
            counted = f"{count(transfer.target.missing, 'directory', 'directories')} for"
            made = os.fsdecode(transfer.target.folder.rstrip(b"/"))
            yield f"created {counted if transfer.mkpath else 'directory'} {made}"

    def unlisted(self, path: str, why: str) -> str | None:
        """The line for an entry that the sender has left out."""
        name = self._view.name(path)
        if why in (SPECIAL, chooser.NO_LINKS) and self._levels["nonreg"]:
            return f'skipping non-regular file "{name}"'
        if why.startswith(chooser.UNSAFE_LINK) and self._levels["symsafe"]:
            target = why.removeprefix(chooser.UNSAFE_LINK).removeprefix(", to ")
            return f'ignoring unsafe symlink "{name}"' + f' -> "{target}"' * bool(target)
        if why == chooser.MOUNT_POINT and self._levels["mount"]:
            return f"[sender] skipping mount-point dir {name}"
        return None

    def remark(self, path: str, topic: str, text: str) -> str | None:
        name = self._view.name(path).rstrip("/")
        if topic == Topic.BACKED_UP:
            return f"backed up {path} to {text}"
        if topic == Topic.REMOVED:
            return f"sender removed {name}"
        why, _, how = text.partition(":")
        if not self._levels["skip"]:
            return None
        if why == Skip.ABSENT:
            return f'not creating new {"directory" if path.endswith("/") else "file"} "{name}"'
        if why == Skip.EXISTS and self._levels["skip"] > 1:
            return f"{name} exists ({_HOW_IT_DIFFERS.get(how, 'uptodate')})"
        return _SKIPS[why].format(name) if why in _SKIPS else None

    def up_to_date(self, change: DetailedChange) -> str | None:
        """The line of `-vv` for an entry that did not change, or that a snapshot has unchanged."""
        if self._levels["name"] < 2 or "i" in self._verbosity.form.letters:
            return None
        is_old_folder = change.kind == "d" and not change.differences
        if self._is_same(change) and not is_old_folder:
            return f"{self._view.name(change.path)} is uptodate"
        return None

    def change(self, change: DetailedChange, form: LineFormat, sent: int) -> str | None:
        """`sent` is how many bytes were sent for the entry."""
        is_printed = form is self._verbosity.form
        if change.action == "deleted" and not form.letters & {"i", "o"}:
            is_wanted = form or (is_printed and self._levels["del"])
            return f"deleting {change.path}" if is_wanted else None
        if not form or (self._is_same(change) and not (is_printed and self._verbosity.unchanged)):
            return None
        is_slight = change.action == "attributes" or is_from_snapshot(change)
        is_slight &= change.kind != "d" and not self._is_new_link(change)
        if is_slight and "i" not in form.letters and self._levels["name"] < 2:
            return None
        return form.filled(lambda letter: self.field(change, letter, sent))

    def field(self, change: DetailedChange, letter: str, sent: int) -> str | int | None:
        view, is_deleted = self._view, change.action == "deleted"
        match letter:
            case "i":
                return "*deleting  " if is_deleted else self._itemized(change)
            case "n":
                return change.path if is_deleted else view.sent_name(change.path)
            case "f":
                return change.path.rstrip("/") if is_deleted else view.long_name(change.path)
            case "L":
                arrow = " -> " if change.kind == "L" else " => "
                return (arrow + change.target) * bool(change.target and not is_deleted)
            case "o":
                return "del." if is_deleted else "recv" if self._pulls else "send"
            case "b" | "c":  # gcsync sends no checksums of blocks, which %c would count
                return sent if letter == "b" else 0
            case "t":
                return time.strftime("%Y/%m/%d %H:%M:%S")
            case "p":
                return os.getpid()
            case "l" | "B" | "M" | "U" | "G":
                index = None if is_deleted else view.index(change.path)
                return 0 if index is None else self._status(index, change.path, letter)
        return None

    def listed(self, *, targets: bool) -> Iterator[str]:
        view, human = self._view, self._verbosity.human
        for index, path in sorted(view.paths(), key=lambda pair: files_first(os.fsencode(pair[1]))):
            when, target = _time_of(view.listing.times[index], " "), view.target(index)
            name = path.rstrip("/") + f" -> {target}" * bool(target and targets)
            figure = number(view.size(index, path), human).rjust(14 if human else 11)
            yield f"{stat.filemode(view.mode(index))} {figure} {when} {name}"

    def _status(self, index: int, path: str, letter: str) -> str | int:
        view, listing = self._view, self._view.listing
        if letter == "l":
            return view.size(index, path)
        if letter == "B":
            return stat.filemode(view.mode(index))[1:]
        if letter == "M":
            return _time_of(listing.times[index], "-")
        if letter == "U":
            return listing.extras[index].user if listing.extras else 0
        return listing.extras[index].group if self._settings.groups else "DEFAULT"

    def _is_same(self, change: DetailedChange) -> bool:
        if change.action == "attributes" and not change.differences:
            return True
        return change.differences == EARLIER and not self._is_new_link(change)

    def _is_new_link(self, change: DetailedChange) -> bool:
        """Whether a file became a hard link to another name, and not to a snapshot's file."""
        return change.kind == "f" and bool(change.target) and self._settings.snapshots == "copy"

    def _itemized(self, change: DetailedChange) -> str:
        settings, letters = self._settings, set(change.differences)
        if change.action == "attributes":
            update = "."
        elif change.kind == "f" and change.target:
            update = "h"
        elif is_from_snapshot(change):
            is_shared = letters == {EARLIER} and change.kind == "f"
            update = _FROM_A_SNAPSHOT[settings.snapshots] if is_shared else "c"
        else:
            update = "c" if change.kind != "f" else "<" if self._sends else ">"
        if "+" in letters:
            return update + change.kind + "+" * 9
        if change.kind == "f" and (update == "h" or not self._verbosity.checksums):
            letters.discard("c")
        marks = [letter if letter in letters else "." for letter in "cstpoguax"]
        timed = settings.times and (change.kind != "L" or settings.link_times)
        is_as_it_was = is_from_snapshot(change) and (change.kind != "f" or letters == {EARLIER})
        if not timed and update != "." and change.kind != "d" and not is_as_it_was:
            marks[2] = "T"
        unchanged = set(marks) == {"."} and update in ".hc"
        return update + change.kind + (" " * 9 if unchanged else "".join(marks))


def _time_of(nanoseconds: int, separator: str) -> str:
    return time.strftime(f"%Y/%m/%d{separator}%H:%M:%S", time.localtime(nanoseconds // 10**9))
