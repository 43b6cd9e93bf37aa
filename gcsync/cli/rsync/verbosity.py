"""What `-v`, `-q`, `-i`, `--info` and their kin ask to be printed."""

import re
from typing import NamedTuple

from gcsync.cli.rsync.arguments import Arguments
from gcsync.errors import UsageError

ITEMIZED, NAMED = "%i %n%L", "%n%L"
FIELD = re.compile(r"%(?P<width>-?[0-9]{0,3})(?P<letter>.?)", re.DOTALL)

_TOPICS = ("backup", "copy", "del", "flist", "misc", "mount", "name", "nonreg", "progress")
_TOPICS_TOO = ("remove", "skip", "stats", "symsafe")
_FIELD_LETTERS = "infLlotp%"


class Verbosity(NamedTuple):
    levels: dict[str, int]
    """By the topics of `--info`."""
    form: str
    """Of the line for a change, as `--out-format` takes it. Empty for no line."""
    unchanged: bool
    """Whether entries that are up to date get a line too."""
    human: int
    """0 for plain digits, 1 with commas, 2 and 3 with units of 1,000 and 1,024."""
    eight_bit: bool
    incremental: bool
    """Whether rsync would list as it goes, which shows in its first line."""

    @classmethod
    def of(cls, arguments: Arguments) -> "Verbosity":
        levels = _levels(arguments)
        form = arguments.value("out-format") or ITEMIZED * arguments.has("itemize-changes")
        for field in FIELD.finditer(form):
            if not field["letter"] or field["letter"] not in _FIELD_LETTERS:
                raise UsageError(f"The --out-format of `gcsync rsync` lacks {field[0]}.")
        if arguments.has("quiet"):
            levels, form = dict.fromkeys(levels, 0), ""
        human = arguments.count("human-readable") + (not arguments.turned_off("human-readable"))
        unchanged = arguments.count("itemize-changes") > 1
        form = form or NAMED * bool(levels["name"])
        at_once = arguments.has("delete-before", "delete-after", "prune-empty-dirs")
        incremental = not (at_once or arguments.turned_off("inc-recursive"))
        eight_bit = arguments.has("8-bit-output")
        return cls(levels, form, unchanged, min(human, 3), eight_bit, incremental)


def _levels(arguments: Arguments) -> dict[str, int]:
    verbose = min(arguments.count("verbose"), 1)
    levels = dict.fromkeys(_TOPICS + _TOPICS_TOO, 0) | {"nonreg": 1}
    levels |= dict.fromkeys(["del", "flist", "name", "stats", "symsafe"], verbose)
    if arguments.has("stats"):
        levels["stats"] = 2
    if arguments.has("progress"):
        levels |= {"flist": 1, "name": 1, "progress": 1}
    for word in filter(None, ",".join(arguments.values("info")).lower().split(",")):
        topic = word.rstrip("0123456789")
        level = 0 if topic == "none" else int(word[len(topic) :][:3] or 1)
        if topic not in (*levels, "all", "none"):
            raise UsageError(f"--info takes words such as progress2 or stats1, not '{word}'.")
        levels |= dict.fromkeys([topic] if topic in levels else levels, level)
    return levels
