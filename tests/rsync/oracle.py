"""Gives one case to rsync and to `gcsync rsync`, and says how the results differ."""

import os
import re
import shlex
import shutil
import signal
import subprocess
from typing import NamedTuple

from tests.rsync.trees import snapshot
from tests.support.processes import GCSYNC

RSYNC = shutil.which("rsync")
WAYS = ("local", "push", "pull")

_GAVE_UP = (2, 4, 12)  # some valid command lines make rsync's two halves disagree
_SKIPPED_DELETION = "IO error encountered -- skipping file deletion"  # from some folder on
_FULL_OF_BACKUPS = "could not make way for new"  # a folder, which gcsync renames as a backup
# With these options some lines tell of rsync's own steps, such as a folder that it has just made.
_BY_THE_WAY = {
    "existing": "skipping non-regular",
    "-P": r".* file list \.\.\.",
    "--mkpath": r"(.{11} )?\./$|Number of created",
    "--delete-before": r"\.d|[^ ]*/$|(?!deleting)[^*].*/$",
    "--link-dest": "Number of created",
}
# Figures of the transfer itself, and progress.
_OWN_FIGURES = re.compile(
    r"sent .* bytes/sec|(Literal|Matched) data|File list|Total bytes|.*\d% .*B/s|.* files\.\.\."
    r"|.*files? to consider|cannot delete non-empty directory|$"
)


class Outcome(NamedTuple):
    code: int
    lines: list
    errors: str
    entries: dict


def is_rsync_3():
    """macOS has another program of that name."""
    version = RSYNC and subprocess.run([RSYNC, "--version"], capture_output=True, text=True).stdout
    return bool(re.match(r"rsync +version v?3\.[2-9]", version or ""))


def differences(case, root, way="local", rsh=None):
    """A list of lines, or None if rsync is no judge of this case.

    Both run in `root`, one after the other, since with -R its path is part of the result.
    """
    arguments = case.arguments(root, way, rsh)
    far_end = [f"--rsync-path={shlex.join(GCSYNC)}"] * (way != "local")
    theirs = _run(case, root, [RSYNC, *arguments])
    if theirs.code in _GAVE_UP or theirs.code < 0 or _SKIPPED_DELETION in theirs.lines:
        return None
    if _FULL_OF_BACKUPS in theirs.errors and "-b" in case.options and "--delete" in str(arguments):
        return None
    ours = _run(case, root, [*GCSYNC, "rsync", *far_end, *arguments])
    found = list(_compare(case, theirs, ours))
    heading = f"Seed {case.seed}, {way}: rsync {shlex.join(arguments[2 * (way != 'local') :])}"
    return found and [heading, *found, *(theirs.errors + ours.errors).splitlines()]


def _run(case, root, command):
    try:
        case.build(root)
        code, output, errors = _finished(command, root)
        lines = re.sub(r"  speedup is [\d.,]+", "", output).splitlines()
        lines = [line.replace("... done", "... ") for line in lines]
        lines = [line for line in lines if not _OWN_FIGURES.match(line)]
        return Outcome(code, lines, errors, snapshot(root))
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


def _compare(case, theirs, ours):
    if theirs.code != ours.code:
        yield f"exit code: rsync {theirs.code}, gcsync {ours.code}"
    for path in sorted(theirs.entries.keys() | ours.entries.keys()):
        their, our = theirs.entries.get(path), ours.entries.get(path)
        if not (their and our):
            yield f"{path}: only after {'rsync' if their else 'gcsync'}"
            continue
        for name in their.keys() | our.keys():
            if their.get(name) != our.get(name) and not _on_purpose(case, path, name, their):
                yield f"{path}: {name}: rsync {their.get(name)}, gcsync {our.get(name)}"
    if theirs.code == ours.code == 0:
        their, our = (_comparable(case, outcome) for outcome in (theirs, ours))
        yield from (f"only rsync says: {line}" for line in sorted(their - our))
        yield from (f"only gcsync says: {line}" for line in sorted(our - their))


def _on_purpose(case, path, name, entry):
    if name == "time":  # with -K, rsync gives a folder's time to the link and not to the folder
        return "-K" in case.options and ("target" in entry or path.endswith("/moved"))
    return name == "mode" and path.startswith("old/") and entry["mode"][:3] == "dr-"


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
