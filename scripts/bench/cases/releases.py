"""The real pairs of pairs.toml: two releases of one package each."""

import gzip
import io
import os
import tarfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

from bench.cases import packages
from bench.cases.case import Case

_MTIMES = (1_700_000_000, 1_710_000_000)  # of every file in the old and the new tree


@dataclass(frozen=True)
class _Releases:
    """One entry of pairs.toml."""

    about: str
    versions: list[str]
    package: str = ""
    processor: str = "x86_64"
    npm: str = ""
    member: str = ""
    form: str = ""

    def build(self, old: Path, new: Path) -> None:
        for path, version, mtime in zip((old, new), self.versions, _MTIMES, strict=True):
            if self.npm:
                release = packages.npm_package(self.npm, version)
            else:
                release = packages.wheel(self.package, version, self.processor)
            if self.form == "tree":
                unpack(release, path, mtime)
            else:
                path.write_bytes(self._content(release))

    def _content(self, release: Path) -> bytes:
        match self.form:
            case "archive":
                return release.read_bytes()
            case "tar":
                return _tar(release)
            case "tar.gz":
                return gzip.compress(_tar(release), compresslevel=6, mtime=0)
            case _:
                return packages.member(release, self.member)


def real_cases() -> dict[str, Case]:
    entries = tomllib.loads(Path(__file__).with_name("pairs.toml").read_text(encoding="utf-8"))
    releases = {name: _Releases(**entry) for name, entry in entries.items()}
    return {name: Case(name, pair.about, pair.build) for name, pair in releases.items()}


def unpack(release: Path, tree: Path, mtime: int) -> None:
    for name, content in packages.files(release):
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_bytes(content)
    for path in (tree, *tree.rglob("*")):
        os.utime(path, (mtime, mtime))


def _tar(release: Path) -> bytes:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.GNU_FORMAT) as tar:
        for name, content in packages.files(release):
            header = tarfile.TarInfo(name)
            header.size = len(content)
            tar.addfile(header, io.BytesIO(content))
    return buffer.getvalue()
