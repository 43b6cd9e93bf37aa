"""Gives one case to rsync and to `gcsync rsync`, and says how the results differ."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
from typing import NamedTuple

from tests.rsync.known import Difference, explanation
from tests.rsync.trees import snapshot
from tests.support.processes import GCSYNC

RSYNC = shutil.which("rsync")
WAYS = ("local", "push", "pull")

_GAVE_UP = (2, 4, 12)  # some valid command lines make rsync's two halves disagree
_SKIPPED_DELETION = "IO error encountered -- skipping file deletion"  # from some folder on
_BAD_MERGE_FILE = "<rule from"  # rsync stops there, and gcsync fails only that folder
_FULL_OF_BACKUPS = "could not make way for new"  # a folder, which gcsync renames as a backup
# With these options some lines tell of rsync's own steps, such as a folder that it has just made.
_BY_THE_WAY = {
    "existing": "skipping non-regular",
    "-P": r".* file list \.\.\.",
    "--mkpath": r"(.{11} )?\./$|Number of created",
    "--delete-before": r"\.d|[^ ]*/$|(?!deleting)[^*].*/$",
    "-dest=": "Number of created",
}
# Figures of the transfer itself, and progress.
_OWN_FIGURES = re.compile(
    r"sent .* bytes/sec|(Literal|Matched) data|File list|Total bytes|.*\d% .*B/s|.* files\.\.\."
    r"|.*files? to consider|cannot delete non-empty directory| *$"
)


class RunOutcome(NamedTuple):
    code: int
    lines: list
    errors: str
    entries: dict


class Verdict(NamedTuple):
    report: list
    """Lines about the differences that are not known. Empty if there are none."""
    known: set
    """The summaries of the known differences that showed."""


def is_rsync_3():
    """macOS has another program of that name."""
    version = RSYNC and subprocess.run([RSYNC, "--version"], capture_output=True, text=True).stdout
    return bool(re.match(r"rsync +version v?3\.[2-9]", version or ""))


def judge(case, root, way="local", rsh=None, *, fork=False):
    """Return a `Verdict`, or None if rsync is no judge of this case.

    Both run in `root`, one after the other, since with -R its path is part of the result.
    With `fork`, gcsync runs in a copy of this process, which saves its imports.
    """
    arguments = case.arguments(root, way, rsh)
    far_end = [f"--rsync-path={shlex.join(GCSYNC)}"] * (way != "local")
    theirs = _run(case, root, _finished, [RSYNC, *arguments])
    if theirs.code in _GAVE_UP or theirs.code < 0 or _SKIPPED_DELETION in theirs.lines:
        return None
    if _BAD_MERGE_FILE in theirs.errors:
        return None
    if _FULL_OF_BACKUPS in theirs.errors and "-b" in case.options and "--delete" in str(arguments):
        return None
    start = _forked if fork else lambda words, root: _finished([*GCSYNC, *words], root)
    ours = _run(case, root, start, ["rsync", *far_end, *arguments])
    explained = [(found, explanation(case, found)) for found in _compare(case, theirs, ours)]
    unknown = [str(found) for found, summary in explained if summary is None]
    heading = f"Seed {case.seed}, {way}: rsync {shlex.join(arguments[2 * (way != 'local') :])}"
    report = unknown and [heading, *unknown, *(theirs.errors + ours.errors).splitlines()]
    return Verdict(report, {summary for _, summary in explained if summary})


def _run(case, root, start, command):
    try:
        case.build(root)
        code, output, errors = start(command, root)
        lines = re.sub(r"  speedup is [\d.,]+", "", output).splitlines()
        lines = [line.replace("... done", "... ") for line in lines]
        lines = [line for line in lines if not _OWN_FIGURES.match(line)]
        return RunOutcome(code, lines, errors, snapshot(root))
    finally:
        shutil.rmtree(root)


def _finished(command, root):
    """rsync hangs on a few cases. It is then killed, along with the processes that it forked."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=root, umask=0o22, process_group=0, **pipes) as process:
        try:
            output, errors = process.communicate(timeout=60)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            output, errors = process.communicate()
    return process.returncode, output.decode(), errors.decode()


def _forked(arguments, root):
    """Run gcsync in a child of this process, which must have no other threads."""
    from gcsync.cli.app import run
    from gcsync.cli.rsync import command  # noqa: F401 (the child inherits the imports)

    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        if not (child := os.fork()):
            code = 99
            try:
                os.chdir(root)
                os.umask(0o22)
                os.dup2(output.fileno(), 1)
                os.dup2(errors.fileno(), 2)
                signal.alarm(60)
                run(arguments)
            except SystemExit as end:
                code = end.code
            except BaseException:
                traceback.print_exc()
            finally:
                sys.stdout.flush()
                os._exit(code)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        output.seek(0)
        errors.seek(0)
        return code, output.read().decode(), errors.read().decode()


def _compare(case, theirs, ours):
    if theirs.code != ours.code:
        yield Difference("exit code", "the run", theirs.code, ours.code)
    for path in sorted(theirs.entries.keys() | ours.entries.keys()):
        their, our = theirs.entries.get(path), ours.entries.get(path)
        if not (their and our):
            yield Difference("presence", path, bool(their), bool(our))
            continue
        for name in their.keys() | our.keys():
            if their.get(name) != our.get(name):
                yield Difference(name, path, their.get(name), our.get(name))
    if theirs.code == ours.code == 0:
        their, our = (_comparable(case, outcome) for outcome in (theirs, ours))
        for line in sorted(their ^ our):
            yield Difference("line", line, line in their, line in our)


def _comparable(case, outcome):
    """Either of a file's names may be the one that is sent. rsync's totals count what it skips."""
    lines, options = outcome.lines, " ".join(case.options)
    if re.search(r"-a?H", options):
        sources = (entry["names"] for entry in outcome.entries.values() if "names" in entry)
        linked = tuple(os.path.basename(name) for names in sources if names[1:] for name in names)
        lines = [line for line in lines if not line.endswith(linked) and "transferred" not in line]
    for option, line_start in _BY_THE_WAY.items():
        lines = [line for line in lines if not (option in options and re.match(line_start, line))]
    exact = case.options[0].startswith("-a") and len(case.sources) == 1
    if not exact or re.search("--no-|--safe|--files-from|-H", options):
        lines = [line for line in lines if not re.match("total size|Total file|Number of", line)]
    return set(lines)
