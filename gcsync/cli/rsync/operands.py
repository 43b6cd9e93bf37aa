"""The sources and the destination of an rsync command line, and how the far end is started."""

import os
import re
import shlex
from collections.abc import Sequence

from gcsync.cli.rsync.arguments import Arguments
from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted
from gcsync.net.address import Address, parse_address
from gcsync.transfer.client.rsync import Paths

# A colon makes a path remote only if no slash stands before it.
_REMOTE = re.compile(r"(?P<host>(?:[^/:]*@)?(?:\[[^\]/]*\]|[^/:]*)):(?P<path>.*)", re.DOTALL)
_FINAL_RSYNC = re.compile(r"(?<![^\s;&|])(?:(?P<gcsync>\S*gcsync)\s+rsync|(?:\S*/)?rsync)\s*\Z")


def read_operands(typed: Sequence[str], *, list_only: bool) -> Paths:
    """Raises `UsageError`."""
    if not typed:
        raise UsageError("Name a source and a destination: see `gcsync rsync --help`.")
    if "" in typed:  # rsync would take the current folder
        raise UsageError(
            "A path is empty: is a variable unset? For the current folder write a dot."
        )
    places = list(map(split_host, typed))
    target_host, target = places.pop() if len(places) > 1 else (None, None)
    host = places[0][0]
    if any(other != host and not (host and other == "") for other, _ in places):
        raise UsageError("All sources must be on one machine.")
    if host is not None and target_host is not None:
        raise UsageError("The source and the destination cannot both be remote.")
    remote = host if target_host is None else target_host
    return Paths(
        sources=[path for _, path in places],
        destination=None if list_only else target,
        remote=None if remote is None or (list_only and host is None) else _address(remote),
        pulls=host is not None,
    )


def remote_words_split(arguments: Arguments) -> list[str]:
    """Return the operands. With `--old-args`, a remote path is read as a shell's words."""
    by_default = os.environ.get("RSYNC_OLD_ARGS", "0") not in ("", "0")
    by_default &= not (arguments.turned_off("old-args") or arguments.has("secluded-args"))
    if not (arguments.has("old-args") or by_default):
        return arguments.operands
    operands = []
    for place, operand in enumerate(arguments.operands):
        host, path = split_host(operand)
        try:
            words = [] if host is None else shlex.split(os.fsdecode(path))
        except ValueError:
            raise UsageError(f"With --old-args, {quoted(operand)} has an open quote.") from None
        if words[1:] and 0 < place == len(arguments.operands) - 1:
            raise UsageError(f"With --old-args, {quoted(operand)} is several destinations.")
        operands += [f"{host}:{word}" for word in words] or [operand]
    return operands


def split_host(operand: str) -> tuple[str | None, bytes]:
    """`[USER@]HOST` or None, and the path."""
    match = _REMOTE.fullmatch(operand)
    if not match:
        return None, os.fsencode(operand)
    if operand.startswith("rsync://") or match["path"].startswith(":"):
        raise UsageError(
            f"{quoted(operand)} names an rsync daemon, and gcsync does not speak its protocol: "
            "write HOST:PATH for ssh, or use `gcsync serve` and `gcsync push`."
        )
    return match["host"], os.fsencode(match["path"] or ".")


def _address(host: str) -> Address:
    if not host:
        raise UsageError("A path starts with a colon: name its host, or write ./ before it.")
    return parse_address(f"ssh://{host}")


def remote_shell(arguments: Arguments) -> str | None:
    command = arguments.value("rsh") or os.environ.get("RSYNC_RSH") or None
    families = [f" -{number}" for number in "46" if arguments.has(f"ipv{number}")]
    if families and os.path.basename((command or "ssh").partition(" ")[0]) == "ssh":
        return (command or "ssh") + families[-1]
    return command


def remote_command(arguments: Arguments) -> str | None:
    """`--rsync-path`, with gcsync in the place of a final rsync, as in `sudo rsync`."""
    command = _FINAL_RSYNC.sub(
        lambda match: match["gcsync"] or "gcsync", arguments.value("rsync-path") or "gcsync"
    )
    return None if command == "gcsync" else command
