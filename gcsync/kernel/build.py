"""Compile each C file of this folder to an extension module for Python's stable ABI.

The package's build calls this. To add the kernel to an install that lacks it, run
`python -m gcsync.kernel.build`. CC names the compiler, and CFLAGS and LDFLAGS add to its flags.

Only the standard library is imported here, since the build runs before gcsync is installed.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from pathlib import Path

SOURCES = Path(__file__).parent
SUFFIX = ".abi3.so"
STRICT = ("-Wall", "-Wextra", "-Werror")


class KernelBuildError(Exception):
    """The kernel could not be compiled. The message says why."""


def build(into: Path = SOURCES, flags: Sequence[str] = ()) -> list[Path]:
    """Compile all of the modules into a folder, and return their paths.

    If one of them fails to compile, the folder is left as it was.
    """
    command = [*_compiler(), *_flags(), *flags]
    try:
        into.mkdir(parents=True, exist_ok=True)
        # A module is renamed into place, since a running process may have the old one mapped.
        with tempfile.TemporaryDirectory(dir=into, prefix=".build-") as scratch:
            made = [_compile(command, source, Path(scratch)) for source in SOURCES.glob("*.c")]
            return sorted(module.replace(into / module.name) for module in made)
    except OSError as error:
        raise KernelBuildError(str(error)) from error


def _compile(command: list[str], source: Path, folder: Path) -> Path:
    module = folder / f"{source.stem}{SUFFIX}"
    done = subprocess.run(
        [*command, str(source), "-o", str(module)], capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise KernelBuildError(f"{command[0]} failed on {source.name}:\n{done.stderr.strip()}")
    return module


def _compiler() -> list[str]:
    chosen = os.environ.get("CC")
    for candidate in [chosen] if chosen else ["cc", "gcc", "clang"]:
        words = shlex.split(candidate)
        if words and shutil.which(words[0]):
            return words
    raise KernelBuildError(f"the C compiler {chosen} was not found" if chosen else "no C compiler")


def _flags() -> list[str]:
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        raise KernelBuildError("a free-threaded Python has no stable ABI")
    headers = Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").exists():
        raise KernelBuildError(f"Python.h is not in {headers} (Debian has it in python3-dev)")
    flags = ["-std=gnu11", "-O3", "-fPIC", "-fvisibility=hidden", "-isystem", str(headers)]
    if sys.platform == "darwin":
        # The wheel's tag names Python's own architectures, so the modules must have them all.
        architecture = sysconfig.get_platform().rpartition("-")[2]
        for each in ("x86_64", "arm64") if architecture == "universal2" else (architecture,):
            flags += ["-arch", each]
        flags += ["-bundle", "-undefined", "dynamic_lookup"]
    else:
        flags += ["-shared"]
    return flags + shlex.split(" ".join(os.environ.get(name, "") for name in ("CFLAGS", "LDFLAGS")))


def main() -> int:
    parser = argparse.ArgumentParser(description="Compile gcsync's kernel.")
    parser.add_argument("--into", type=Path, default=SOURCES, help="the folder for the modules")
    parser.add_argument("--strict", action="store_true", help="treat every warning as an error")
    arguments = parser.parse_args()
    try:
        build(arguments.into, STRICT if arguments.strict else ())
    except KernelBuildError as error:
        print(f"The kernel could not be built: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
