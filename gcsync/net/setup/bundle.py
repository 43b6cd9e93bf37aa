"""What `gcsync setup` sends: one zip file, which Python can run.

It holds the installer, and a wheel that is made from the running package, so that the far end gets
this very version whether or not any index has it. The wheel has the compiled kernel, if we have
it. The file also holds a pip, since Debian's Python comes without one.
"""

import base64
import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
import io
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

import gcsync
from gcsync.errors import FileError

LEFT_OUT = {"galois"}
"""Only the textbook decoder needs it, and with numba it is over half of a whole install."""


def bundle(pip_for: str | None = None) -> bytes:
    """It has our own pip, or else the latest one for the version of Python in `pip_for`."""
    files = {
        "__main__.py": Path(__file__).with_name("installer.py").read_bytes(),
        f"gcsync-{gcsync.__version__}-py3-none-any.whl": wheel(),
    }
    if pip_for is not None:
        files |= _latest_pip(pip_for)
    elif (pip := importlib.util.find_spec("pip")) and pip.origin:
        files |= _package_files(Path(pip.origin).parent)
    return _zipped(files)


def wheel() -> bytes:
    """The same bytes each time, so that the far end can tell that it has them already."""
    files = dict(_package_files(Path(gcsync.__file__).parent))
    folder = f"gcsync-{gcsync.__version__}.dist-info"
    described = {
        "METADATA": [
            "Metadata-Version: 2.1",
            "Name: gcsync",
            f"Version: {gcsync.__version__}",
            *(f"Requires-Dist: {requirement}" for requirement in _requirements()),
        ],
        "WHEEL": ["Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]", "gcsync = gcsync.__main__:main"],
    }
    files |= {f"{folder}/{name}": _text(lines) for name, lines in described.items()}
    record = [f"{name},sha256={_digest(data)},{len(data)}" for name, data in files.items()]
    return _zipped(files | {f"{folder}/RECORD": _text([*record, f"{folder}/RECORD,,"])})


def _latest_pip(python_version: str) -> dict[str, bytes]:
    """Return the files of a pip from this machine's package index, or none if that fails."""
    with tempfile.TemporaryDirectory() as folder:
        python = sys.executable
        # `python -m` imports from its current folder, and a peer may have written in the user's.
        run = functools.partial(subprocess.run, cwd=folder, capture_output=True)
        if importlib.util.find_spec("pip") is None:  # as in an install by uv or pipx
            run([python, "-m", "venv", f"{folder}/venv"])
            python = f"{folder}/venv/bin/python"
        download = ["download", "--only-binary=:all:", "--python-version", python_version, "pip"]
        with contextlib.suppress(OSError):
            run([python, "-m", "pip", *download, "--dest", folder])
        for wheel in Path(folder).glob("pip-*.whl"):
            with zipfile.ZipFile(wheel) as archive:
                return {n: archive.read(n) for n in archive.namelist() if n.startswith("pip/")}
    return {}


def _requirements() -> list[str]:
    try:
        declared = importlib.metadata.requires("gcsync") or []
    except importlib.metadata.PackageNotFoundError:
        raise FileError("This gcsync is not installed, so it cannot install itself.") from None
    return [
        requirement
        for requirement in declared
        if "extra ==" not in requirement and re.split(r"[^\w.-]", requirement)[0] not in LEFT_OUT
    ]


def _package_files(package: Path) -> Iterator[tuple[str, bytes]]:
    for path in sorted(package.rglob("*")):
        if path.is_file() and path.suffix not in (".pyc", ".exe"):
            yield path.relative_to(package.parent).as_posix(), path.read_bytes()


def _zipped(files: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
