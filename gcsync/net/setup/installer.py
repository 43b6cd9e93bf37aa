"""Runs at the far end, as the bundle's `__main__`, with nothing but the standard library.

Each version gets a virtual environment of its own. The link ~/.local/bin/gcsync moves to it only
once it works, so a failed install leaves the earlier one in use.
"""

import fcntl
import hashlib
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

_IMPORTS = "import gcsync.cli.serve, gcsync.transfer.server.serve"


def install(wheel: Path) -> None:
    installs, link = Path.home() / ".local/share/gcsync/installs", Path.home() / ".local/bin/gcsync"
    version, digest = wheel.name.split("-")[1], hashlib.sha256(wheel.read_bytes()).hexdigest()
    environment = installs / f"{version}-{digest[:12]}"
    for folder in installs, link.parent:
        folder.mkdir(parents=True, exist_ok=True)
    fcntl.flock(os.open(installs, os.O_RDONLY), fcntl.LOCK_EX)  # until this process ends
    if not _works(environment):
        print("Fetching the libraries that gcsync needs...", flush=True)
        shutil.rmtree(environment, ignore_errors=True)
        try:
            _build(environment, wheel)
        except BaseException:
            shutil.rmtree(environment, ignore_errors=True)
            raise
    _point(link, environment / "bin/gcsync", installs)
    for earlier in set(installs.iterdir()) - {environment}:
        shutil.rmtree(earlier, ignore_errors=True)
    print(f"gcsync {version} is installed as {link}")


def _build(environment: Path, wheel: Path) -> None:
    python = environment / "bin/python"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    pip: list[str | Path] = [python, "-m", "pip"]
    if subprocess.run([python, "-m", "ensurepip"], capture_output=True).returncode:
        if not (sent := wheel.with_name("pip")).is_dir():
            sys.exit("This Python has no pip: install it (on Debian, the package python3-venv).")
        pip = [python, sent]
    options = "--quiet", "--no-input", "--no-cache-dir", "--disable-pip-version-check"
    if subprocess.run([*pip, "install", "--prefer-binary", *options, wheel]).returncode:
        sys.exit("pip failed: it needs a package index, and a compiler for what has no wheel here.")
    subprocess.run([python, "-c", _IMPORTS], cwd=environment, check=True)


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
