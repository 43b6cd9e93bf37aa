"""The two tools: how to start each one's server, push to it and read its own account."""

import json
import re
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol, Self

from bench import process
from bench.errors import BenchmarkError
from bench.relay import HOST


@dataclass(frozen=True)
class Account:
    """What a tool says of its own transfer."""

    bytes: int
    round_trips: int | None = None
    literal_bytes: int | None = None
    repairs: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Target:
    """Where a push goes: the served folder, the port that leads to it, and the tool's `home`."""

    root: Path
    port: int
    home: Path


class Tool(Protocol):
    @property
    def label(self) -> str: ...

    def serve(self, root: Path, home: Path) -> AbstractContextManager[process.Server]:
        """Serve `root` on loopback. `home` is a scratch folder for settings and keys."""

    def push(self, source: Path, to: Target) -> process.Finished:
        """Put `source` into the served root under its own name."""

    def account(self, output: str) -> Account: ...


@dataclass(frozen=True)
class Gcsync:
    command: str
    flags: tuple[str, ...] = ()

    def using(self, *flags: str) -> Self:
        return replace(self, flags=(*self.flags, *flags))

    @property
    def label(self) -> str:
        return " ".join(("gcsync", *self.flags))

    def serve(self, root: Path, home: Path) -> AbstractContextManager[process.Server]:
        port = process.free_port()
        command = [self.command, "serve", str(root), "--bind", HOST, "--port", str(port)]
        if "--delete" in self.flags:
            command.append("--allow-delete")
        return process.serving(command, self._environment(home), port)

    def push(self, source: Path, to: Target) -> process.Finished:
        command = [self.command, "push", str(source), self._address(to), "--json", *self.flags]
        return process.run(command, self._environment(to.home))

    def _address(self, to: Target) -> str:
        return f"{HOST}:{to.port}"

    def account(self, output: str) -> Account:
        try:
            report = json.loads(output)
            total = report["bytes_sent"] + report["bytes_received"]
            return Account(total, report["round_trips"], report["literal_bytes"], report["repairs"])
        except (ValueError, KeyError) as error:
            raise BenchmarkError(f"gcsync's --json output is not as expected: {error!r}") from None

    @staticmethod
    def _environment(home: Path) -> dict[str, str]:
        """The server makes a key here, where its client finds it. The user's own is untouched."""
        return {"XDG_CONFIG_HOME": str(home), "HOME": str(home)}


@dataclass(frozen=True)
class EarlierGcsync(Gcsync):
    @property
    def label(self) -> str:
        return f"earlier {super().label}"


@dataclass(frozen=True)
class LocalGcsync(Gcsync):
    def serve(self, root: Path, home: Path) -> AbstractContextManager[process.Server]:
        return nullcontext(process.Server(0))

    def _address(self, to: Target) -> str:
        return str(to.root)


@dataclass(frozen=True)
class Rsync:
    """To its daemon. Without `--fsync`, one `sync -f` follows it, and counts in its time."""

    flags: tuple[str, ...]

    def using(self, *flags: str) -> Self:
        return replace(self, flags=(*self.flags, *flags))

    @property
    def label(self) -> str:
        return " ".join(("rsync", *self.flags))

    def serve(self, root: Path, home: Path) -> AbstractContextManager[process.Server]:
        port = process.free_port()
        settings = home / f"rsyncd-{port}.conf"
        lines = [f"log file = {home}/rsyncd.log", "reverse lookup = no", "use chroot = no"]
        lines += ["[m]", f"path = {root}", "read only = no"]
        if root.stat().st_uid == 0:  # a daemon run by root would otherwise become nobody
            lines += ["uid = 0", "gid = 0"]
        settings.write_text("\n".join(lines) + "\n")
        daemon = ["rsync", "--daemon", "--no-detach", f"--config={settings}"]
        return process.serving([*daemon, f"--address={HOST}", f"--port={port}"], {}, port)

    def push(self, source: Path, to: Target) -> process.Finished:
        # gcsync always compares a file that is named by itself, whatever its size and time.
        flags = [*self.flags, *["-I"] * source.is_file(), "--stats", "--no-h"]
        done = process.run(["rsync", *flags, str(source), *self._destination(to)])
        if "--fsync" in flags:
            return done
        return replace(
            done, seconds=done.seconds + process.run(["sync", "-f", str(to.root)]).seconds
        )

    def _destination(self, to: Target) -> list[str]:
        return [f"rsync://{HOST}:{to.port}/m/"]

    def account(self, output: str) -> Account:
        totals = re.findall(r"^Total bytes (?:sent|received): (\d+)", output, re.MULTILINE)
        if len(totals) != 2:
            raise BenchmarkError("rsync's --stats output names no byte totals.")
        return Account(sum(map(int, totals)))


@dataclass(frozen=True)
class LocalRsync(Rsync):
    def serve(self, root: Path, home: Path) -> AbstractContextManager[process.Server]:
        return nullcontext(process.Server(0))

    def _destination(self, to: Target) -> list[str]:
        return [str(to.root)]


# gcsync always syncs to disk.
RSYNC_FILE = Rsync(("-z", "--fsync"))
RSYNC_TREE = Rsync(("-az", "--fsync"))
