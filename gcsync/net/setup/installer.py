"""Runs at the far end, as the bundle's `__main__`, with nothing but the standard library.

Each version gets a virtual environment of its own. The link ~/.local/bin/gcsync moves to it only
once it works, so a failed install leaves the earlier one in use.
"""

import ast
import contextlib
import fcntl
import hashlib
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

_IMPORTS = "import gcsync.cli.serve, gcsync.transfer.server.serve"
_KERNEL_LOADS = "from gcsync import kernel; raise SystemExit(len(kernel.levels()) == 1)"
_QUIETLY = "--quiet", "--no-input", "--no-cache-dir", "--disable-pip-version-check"
# These settings of pip would put packages elsewhere than in the environment, or leave some out.
_UNWANTED = "user", "target", "prefix", "root", "python", "require-hashes", "dry-run", "editable"
_UNWANTED_IN_FILES = *_UNWANTED, "no-deps", "no-dependencies", "requirement"

NEEDS_PIP = 114
"""The exit code if no pip here runs on this Python. The output then names its version."""


def install(wheel: Path) -> None:
    installs, link = Path.home() / ".local/share/gcsync/installs", Path.home() / ".local/bin/gcsync"
    version, digest = wheel.name.split("-")[1], hashlib.sha256(wheel.read_bytes()).hexdigest()
    environment = installs / f"{version}-{digest[:12]}"
    for folder in installs, link.parent:
        folder.mkdir(parents=True, exist_ok=True)
    fcntl.flock(os.open(installs, os.O_RDONLY), fcntl.LOCK_EX)  # until this process ends
    os.chdir(installs)  # or `python -m` would import the scripts that lie in the home folder
    if not _works(environment):
        print("Fetching the libraries that gcsync needs...", flush=True)
        shutil.rmtree(environment, ignore_errors=True)
        try:
            _build(environment, wheel)
        except BaseException:
            shutil.rmtree(environment, ignore_errors=True)
            raise
    _provide_kernel(environment)
    _point(link, environment / "bin/gcsync", installs)
    for earlier in set(installs.iterdir()) - {environment}:
        if job := _job_that_runs_from(earlier):
            print(f"The job {job} keeps the earlier version until you stop it and start it again.")
        else:
            shutil.rmtree(earlier, ignore_errors=True)
    print(f"gcsync {version} is installed as {link}")


def _job_that_runs_from(environment: Path) -> str | None:
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    for launch in state.glob("gcsync/jobs/*/launch"):
        with contextlib.suppress(OSError):
            if f"/{environment.name}/bin/".encode() in launch.read_bytes():
                return launch.parent.name
    return None


def _build(environment: Path, wheel: Path) -> None:
    python = environment / "bin/python"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    for pip in _pips(python, wheel.with_name("pip")):
        variables = _pip_variables(pip)
        install = [*pip, "install", "--prefer-binary", *_QUIETLY]
        # gcsync alone needs no index, so only a pip that does not run here can fail on it.
        alone = [*install, "--no-deps", "--no-index", "--no-compile", "--dry-run", str(wheel)]
        if not subprocess.run(alone, env=variables, capture_output=True).returncode:
            break
    else:
        print(f"No pip here runs on Python {sys.version_info[0]}.{sys.version_info[1]}", flush=True)
        sys.exit(NEEDS_PIP)
    done = subprocess.run([*install, wheel], env=variables, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"{done.stderr}pip failed{_cause(done.stderr)}.")
    subprocess.run([python, "-c", _IMPORTS], cwd=environment, check=True)


def _pips(python: Path, sent: Path) -> Iterator[list[str]]:
    """Yield commands that may run pip for the new environment, the likeliest to work first."""
    if not subprocess.run([python, "-m", "ensurepip"], capture_output=True).returncode:
        yield [str(python), "-m", "pip"]
    yield [sys.executable, "-m", "pip", "--python", str(python)]
    if sent.is_dir():
        yield [str(python), str(sent)]


def _pip_variables(pip: list[str]) -> dict[str, str]:
    """Return an environment with pip's settings, such as its index, but for the unwanted ones.

    A setting in a file cannot be switched off, so the others become variables and no file is read.
    """
    variables = {
        name: value
        for name, value in os.environ.items()
        if name not in map(_variable_for, _UNWANTED)
    }
    listed = subprocess.run([*pip, "config", "list"], env=variables, capture_output=True, text=True)
    settings = {}
    for section in "global.", "install.":  # the later one overrides
        for line in listed.stdout.splitlines():
            key, _, value = line.removeprefix(section).partition("=")
            if line.startswith(section) and key not in _UNWANTED_IN_FILES:
                with contextlib.suppress(ValueError, SyntaxError):
                    settings[_variable_for(key)] = str(ast.literal_eval(value))
    return settings | variables | {"PIP_CONFIG_FILE": os.devnull}


def _variable_for(setting: str) -> str:
    return f"PIP_{setting.upper().replace('-', '_')}"


def _cause(complaint: str) -> str:
    if "No space left" in complaint or "quota exceeded" in complaint:
        return ": the disk is full"
    if "subprocess-exited-with-error" in complaint or "Failed building" in complaint:
        return ": a library has no wheel for this machine, and needs a compiler"
    if "No matching distribution" in complaint:
        return ": it reached no package index that has the libraries for this machine"
    return ", for the reason above"


def _provide_kernel(environment: Path) -> None:
    """The kernel that came along fits if both machines are of one kind. Otherwise build it."""

    def run(*arguments: str) -> "subprocess.CompletedProcess[str]":
        command = [str(environment / "bin/python"), *arguments]
        return subprocess.run(command, cwd=environment, capture_output=True, text=True)

    if not run("-c", _KERNEL_LOADS).returncode:
        return
    print("Compiling the kernel...", flush=True)
    built = run("-m", "gcsync.kernel.build")
    if built.returncode or run("-c", _KERNEL_LOADS).returncode:
        print(built.stderr.strip() or "The kernel was built, but does not load.")
        print(
            "gcsync works without the kernel, more slowly. To get it, install a C compiler and "
            "Python's headers there, and run setup again."
        )


def _works(environment: Path) -> bool:
    python = environment / "bin/python"
    if not (python.exists() and (environment / "bin/gcsync").exists()):
        return False
    tried = subprocess.run([python, "-c", _IMPORTS], cwd=environment, capture_output=True)
    return not tried.returncode


def _point(link: Path, command: Path, installs: Path) -> None:
    is_ours = link.is_symlink() and link.readlink().is_relative_to(installs)
    if os.path.lexists(link) and not is_ours:
        names = (link.with_name(f"gcsync.old{number}") for number in itertools.count(1))
        kept = link.rename(next(name for name in names if not os.path.lexists(name)))
        print(f"The gcsync that was there is kept as {kept}")
    draft = link.with_name(".gcsync.new")
    draft.unlink(missing_ok=True)
    draft.symlink_to(command)
    draft.replace(link)


def main() -> None:
    try:
        with tempfile.TemporaryDirectory() as unpacked, zipfile.ZipFile(sys.argv[0]) as bundle:
            bundle.extractall(unpacked)
            install(next(Path(unpacked).glob("*.whl")))
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
