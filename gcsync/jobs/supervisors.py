"""Hands a job's process to the system: to systemd, to launchd, or else to nobody."""

import abc
import os
import plistlib
import pwd
import shutil
import subprocess
import sys
from pathlib import Path

from gcsync.errors import JobError, UsageError
from gcsync.jobs import log
from gcsync.jobs.folder import JobFolder, replace_file
from gcsync.net.store import config_folder
from gcsync.text import escape

# A supervisor starts a process with none of the user's variables. These decide how gcsync behaves.
_INHERITED = (
    *("PATH", "HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME", "PYTHONPATH", "LANG", "LC_ALL"),
    *("LC_CTYPE", "GCSYNC_KERNEL", "WATCHFILES_FORCE_POLLING"),
)
_RESTART_SECONDS = 5
_COMMAND_SECONDS = 60


class Supervisor(abc.ABC):
    name: str

    def __init__(self, folder: JobFolder) -> None:
        self._folder = folder
        # -P keeps the current folder, in which a peer may write, out of the search for modules.
        self._command = [sys.executable, "-P", "-m", "gcsync", "run-job", folder.name]
        self._environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}

    @abc.abstractmethod
    def is_available(self) -> bool: ...

    @abc.abstractmethod
    def start(self) -> None:
        """Start the process now, and after each login or reboot if that can be done."""

    @abc.abstractmethod
    def withdraw(self) -> None:
        """See to it that the process is not started again."""

    @abc.abstractmethod
    def shortcoming(self) -> str | None:
        """Return a sentence on what the user cannot count on."""


class Systemd(Supervisor):
    name = "systemd"

    @property
    def _unit(self) -> Path:
        return config_folder().parent / "systemd/user" / f"gcsync-{self._folder.name}.service"

    def is_available(self) -> bool:
        """The user's manager must run, and must look for units where this process puts them."""
        try:
            lines = _run("systemctl", "--user", "show-environment").splitlines()
        except JobError:
            return False
        theirs = {name: value for name, _, value in (line.partition("=") for line in lines)}
        if "HOME" not in theirs:
            return True
        config = theirs.get("XDG_CONFIG_HOME") or os.path.join(theirs["HOME"], ".config")
        return os.path.realpath(config) == os.path.realpath(config_folder().parent)

    def start(self) -> None:
        replace_file(self._unit, self.unit_text().encode())
        self._unit.chmod(0o644)  # or systemd warns that the mode hides nothing
        _run("systemctl", "--user", "daemon-reload")
        _run("systemctl", "--user", "enable", "--now", self._unit.name)

    def withdraw(self) -> None:
        if reachable := self._unit.exists() and self.is_available():
            _run("systemctl", "--user", "disable", "--now", self._unit.name)
        (self._unit.parent / "default.target.wants" / self._unit.name).unlink(missing_ok=True)
        self._unit.unlink(missing_ok=True)
        if reachable:
            _run("systemctl", "--user", "daemon-reload")

    def shortcoming(self) -> str | None:
        if os.path.exists(f"/var/lib/systemd/linger/{pwd.getpwuid(os.getuid()).pw_name}"):
            return None
        return (
            "It runs while you are logged in. To keep it running after you log out, and from each "
            "boot on, run `loginctl enable-linger`."
        )

    def unit_text(self) -> str:
        program, *arguments = self._command  # systemd expands variables in all but the program
        words = [program, *(argument.replace("$", "$$") for argument in arguments)]
        variables = (f"{name}={value}" for name, value in self._environment.items())
        lines = [
            "# Written by `gcsync start`, and removed by `gcsync stop`.",
            "[Unit]",
            f"Description=gcsync job {self._folder.name}",
            "Documentation=man:gcsync(1)",
            "StartLimitIntervalSec=0",
            "",
            "[Service]",
            f"ExecStart={' '.join(map(_unit_word, words))}",
            *(f"Environment={_unit_word(variable)}" for variable in variables),
            "Restart=always",
            f"RestartSec={_RESTART_SECONDS}",
            f"RestartPreventExitStatus={UsageError.exit_code}",
            "KillMode=mixed",
            "",
            "[Install]",
            "WantedBy=default.target",
        ]
        return "\n".join(lines) + "\n"


class Launchd(Supervisor):
    name = "launchd"

    @property
    def _label(self) -> str:
        return f"gcsync.{self._folder.name}"

    @property
    def _agent(self) -> Path:
        return Path.home() / "Library/LaunchAgents" / f"{self._label}.plist"

    def is_available(self) -> bool:
        """Agents need a login at the screen, and are looked for in the user's real home."""
        is_home = os.path.realpath(Path.home()) == os.path.realpath(pwd.getpwuid(os.getuid())[5])
        return is_home and self._knows(f"gui/{os.getuid()}")

    def start(self) -> None:
        agent = {
            "Label": self._label,
            "ProgramArguments": self._command,
            "EnvironmentVariables": self._environment,
            "RunAtLoad": True,
            "KeepAlive": True,
            "ThrottleInterval": _RESTART_SECONDS,
        }
        replace_file(self._agent, plistlib.dumps(agent))
        _run("launchctl", "bootstrap", f"gui/{os.getuid()}", str(self._agent))

    def withdraw(self) -> None:
        if self._knows(service := f"gui/{os.getuid()}/{self._label}"):
            _run("launchctl", "bootout", service)
        self._agent.unlink(missing_ok=True)

    def shortcoming(self) -> str | None:
        return None

    def _knows(self, target: str) -> bool:
        try:
            _run("launchctl", "print", target)
        except JobError:
            return False
        return True


class Detached(Supervisor):
    name = "detached"

    def is_available(self) -> bool:
        return True

    def start(self) -> None:
        with log.open_for_appending(self._folder.log) as output:
            subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd="/",
                start_new_session=True,
            )

    def withdraw(self) -> None:
        """Nothing would start it again."""

    def shortcoming(self) -> str | None:
        return (
            "It runs detached, with neither systemd nor launchd, so nothing restarts it after a "
            "crash or a reboot. `gcsync start` does, for instance from cron's @reboot."
        )


SUPERVISORS = {kind.name: kind for kind in (Systemd, Launchd, Detached)}


def best_supervisor(folder: JobFolder) -> Supervisor:
    candidates = (kind(folder) for kind in (Systemd, Launchd, Detached))
    return next(supervisor for supervisor in candidates if supervisor.is_available())


def _unit_word(word: str) -> str:
    """Quote a word as systemd.syntax(7) says, with no character that systemd would expand."""
    characters = (
        char if char.isprintable() else "".join(f"\\x{byte:02x}" for byte in os.fsencode(char))
        for char in word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    )
    return f'"{"".join(characters)}"'


def _run(*command: str) -> str:
    if not shutil.which(command[0]):
        raise JobError(f"There is no {command[0]} here.")
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_COMMAND_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise JobError(f"`{' '.join(command)}` failed: {error}.") from error
    if done.returncode:
        said = escape(b" ".join(done.stderr.split())).rstrip(".")
        raise JobError(f"`{' '.join(command)}` failed: {said or f'exit code {done.returncode}'}.")
    return os.fsdecode(done.stdout)
