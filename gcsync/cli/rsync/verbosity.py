"""What `-v`, `-q`, `-i`, `--info`, `--debug` and their kin ask to be printed."""

from collections.abc import Mapping
from typing import NamedTuple

from gcsync.cli.rsync.arguments import Arguments
from gcsync.cli.rsync.formats import ITEMIZED, NAMED, LineFormat
from gcsync.errors import UsageError
from gcsync.files.plan.details import Topic

INFO = {
    "backup": "each backup that is made",
    "copy": "nothing: a copy that fails at the destination is an error",
    "del": "each deletion",
    "flist": "the line that opens the output",
    "misc": "nothing",
    "mount": "each mount point that -xx leaves out",
    "name": "each entry that changes; name2 adds those that are up to date",
    "nonreg": "each special file or symlink that is skipped (on by default)",
    "progress": "the progress of each file; progress2, that of the whole transfer instead",
    "remove": "each file that --remove-source-files removes",
    "skip": "each entry that an option skips; skip2 says how an existing one differs",
    "stats": "the totals; stats2, all that --stats prints",
    "symsafe": "each unsafe symlink that is ignored",
}
DEBUG = {
    "filter": "each local source that a rule hides or shows",
    "fuzzy": "each file that is built from one of another name",
}
# rsync's other words of --debug tell of its own workings. They are accepted, and print nothing.
_SILENT_DEBUG = """
    acl backup bind chdir connect cmd del deltasum dup exit flist genr hash hlink iconv io nstr own
    proto recv send time
"""
_WITH_V = ("del", "flist", "name", "stats", "symsafe")
_WITH_VV = {"backup": 1, "mount": 1, "name": 2, "remove": 1, "skip": 1}
_LIST_AT_ONCE = ("delete-before", "delete-after", "prune-empty-dirs", "delay-updates")


class Verbosity(NamedTuple):
    levels: Mapping[str, int]
    """By the words of `--info`."""
    debug: Mapping[str, int]
    form: LineFormat
    """Of the line for a change."""
    log_form: LineFormat
    """The same in the `--log-file`."""
    unchanged: bool
    """Whether entries that are up to date get a line in `form` too."""
    quiet: bool
    """Nothing but errors is printed. The log gets its lines all the same."""
    human: int
    """0 for plain digits, 1 with commas, 2 and 3 with units of 1,000 and 1,024."""
    eight_bit: bool
    incremental: bool
    """Whether rsync would list as it goes, which shows in its first line."""
    checksums: bool
    """Whether a line tells that a file's content differed."""

    @classmethod
    def of(cls, arguments: Arguments) -> "Verbosity":
        levels, debug = _info_levels(arguments), _debug_levels(arguments)
        typed = arguments.value("out-format") or ITEMIZED * arguments.has("itemize-changes")
        form = LineFormat(typed or NAMED * bool(levels["name"]))
        log_text = arguments.value("log-file-format") if arguments.value("log-file") else ""
        human = arguments.count("human-readable") + (not arguments.turned_off("human-readable"))
        return cls(
            levels,
            debug,
            form,
            LineFormat(ITEMIZED if log_text is None else log_text),
            "i" in form.letters and (arguments.count("itemize-changes") > 1 or levels["name"] > 1),
            arguments.has("quiet"),
            min(human, 3),
            arguments.has("8-bit-output"),
            not (arguments.has(*_LIST_AT_ONCE) or arguments.turned_off("inc-recursive")),
            arguments.has("checksum"),
        )

    @property
    def has_lines(self) -> bool:
        """Whether anything is written for each entry that changes."""
        printed = self.form or self.levels["del"] or self.levels["progress"]
        return bool(self.log_form or (printed and not self.quiet))

    @property
    def needs_changes(self) -> bool:
        return self.has_lines or self.levels["stats"] > 1

    @property
    def topics(self) -> list[Topic]:
        """The remarks that the transfer must make for these lines."""
        levels = self.levels
        wanted = {
            Topic.SKIPPED: levels["skip"] or self.unchanged or levels["name"] > 1,
            Topic.BACKED_UP: levels["backup"],
            Topic.REMOVED: levels["remove"],
        }
        return [topic for topic, is_wanted in wanted.items() if is_wanted]


def words_help(option: str) -> str:
    """The answer to `--info=help` or `--debug=help`."""
    words = (INFO if option == "info" else DEBUG) | {"all": "all of these", "none": "none of these"}
    lines = (f"  {word:<9} {effect}" for word, effect in words.items())
    opening = f"--{option} takes these words, each with an optional level, of which 0 silences it:"
    return "\n".join([opening, *lines])


def _info_levels(arguments: Arguments) -> dict[str, int]:
    verbose = arguments.count("verbose")
    levels = dict.fromkeys(INFO, 0) | {"nonreg": 1} | dict.fromkeys(_WITH_V, min(verbose, 1))
    if verbose > 1:
        levels |= _WITH_VV
    if arguments.has("stats"):
        levels["stats"] = 2
    if arguments.has("progress"):
        levels |= {"flist": 1, "name": levels["name"] or 1, "progress": 1}
    return _with_words(levels, arguments, "info", "progress2 or stats1")


def _debug_levels(arguments: Arguments) -> dict[str, int]:
    levels = dict.fromkeys([*DEBUG, *_SILENT_DEBUG.split()], 0)
    levels["filter"] = int(arguments.count("verbose") > 1)
    return _with_words(levels, arguments, "debug", "filter")


def _with_words(
    levels: dict[str, int], arguments: Arguments, option: str, examples: str
) -> dict[str, int]:
    for word in filter(None, ",".join(arguments.values(option)).lower().split(",")):
        topic = word.rstrip("0123456789")
        level = 0 if topic == "none" else int(word[len(topic) :][:3] or 1)
        if topic not in (*levels, "all", "none"):
            raise UsageError(f"--{option} takes words such as {examples}, not '{word}'.")
        levels |= dict.fromkeys([topic] if topic in levels else levels, level)
    return levels
