"""Releases of public packages, which pip or npm downloads once."""

import fnmatch
import subprocess
import sys
import tarfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench.cache import cache_folder
from bench.errors import BenchmarkError


def wheel(package: str, version: str, processor: str = "x86_64") -> Path:
    """The same wheel on every machine, whatever Python and processor run the benchmark."""
    choice = ["--only-binary=:all:", "--python-version=3.11"]
    choice.append(f"--platform=manylinux2014_{processor}")
    pip = [sys.executable, "-m", "pip", "download", "--no-deps", *choice, f"{package}=={version}"]
    return _download(pip, f"{package}-{version}-{processor}", "*.whl")


def npm_package(package: str, version: str) -> Path:
    """A gzipped tar. None of the package's scripts is run."""
    npm = ["npm", "pack", "--ignore-scripts", f"{package}@{version}"]
    return _download(npm, f"npm-{package.replace('/', '-')}-{version}", "*.tgz")


def files(release: Path) -> Iterator[tuple[str, bytes]]:
    """The names and contents of a release's files, without a wheel's *.dist-info."""
    if release.suffix == ".whl":
        with zipfile.ZipFile(release) as archive:
            for name in sorted(archive.namelist()):
                if not name.endswith("/") and ".dist-info/" not in name:
                    yield name, archive.read(name)
    else:
        with tarfile.open(release) as tar:
            for header in tar:
                if content := tar.extractfile(header):
                    yield header.name.removeprefix("package/"), content.read()


def member(release: Path, pattern: str) -> bytes:
    """The one file whose name matches the glob."""
    matches = [content for name, content in files(release) if fnmatch.fnmatch(name, pattern)]
    if len(matches) != 1:
        raise BenchmarkError(f"{pattern!r} matches {len(matches)} files of {release.name}.")
    return matches[0]


def _download(command: Sequence[str], name: str, pattern: str) -> Path:
    folder = cache_folder() / "releases" / name
    if not any(folder.glob(pattern)):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        except FileNotFoundError:
            raise BenchmarkError(f"Downloading {command[-1]} needs `{command[0]}`.") from None
        if done.returncode:
            raise BenchmarkError(f"Could not download {command[-1]}: {done.stderr.strip()}")
    return next(folder.glob(pattern))
