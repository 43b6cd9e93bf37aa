"""Fuzz the parsers and the engine with atheris. Any error but ProtocolError is a finding, and so
is an input that takes over 10 seconds or 1 GB. Exits with 1 if there is one.
"""

import argparse
import contextlib
import subprocess
import sys
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gcsync"], enable_loader_override=False):
    from gcsync.errors import ProtocolError
    from tests.fuzz.targets import TARGETS

_LIMITS = ["-timeout=10", "-rss_limit_mb=1000", "-max_len=8192"]


def arguments():
    parser = argparse.ArgumentParser("scripts/fuzz", description=__doc__)
    add = parser.add_argument
    add("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(TARGETS)}; by default all")
    add("--seconds", type=int, default=60, help="for each target (%(default)s)")
    add("--folder", type=Path, default=".fuzz", help="keeps inputs and findings (%(default)s)")
    add("--replay", type=Path, metavar="FILE", help="run one target on this finding")
    options = parser.parse_args()
    if unknown := set(options.targets) - TARGETS.keys():
        parser.error(f"there is no target {unknown.pop()!r}")
    if options.replay and len(options.targets) != 1:
        parser.error("--replay takes one target")
    return options


def fuzz(name, folder, seconds):
    """Never returns: libFuzzer ends the process."""
    target, seeds = TARGETS[name]
    (corpus := folder / name).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)

    def attempt(data):
        with contextlib.suppress(ProtocolError):
            target(data)

    flags = [f"-max_total_time={seconds}", f"-artifact_prefix={corpus}.", *_LIMITS]
    atheris.Setup(
        [sys.argv[0], *flags, "-verbosity=0", "-print_final_stats=1", str(corpus)], attempt
    )
    atheris.Fuzz()


def main():
    options = arguments()
    warnings.simplefilter("error")  # numpy only warns of an overflow
    names = options.targets or list(TARGETS)
    if options.replay:
        TARGETS[names[0]][0](options.replay.read_bytes())
    elif len(names) == 1:
        print(f"Fuzzing {names[0]}", flush=True)
        fuzz(names[0], options.folder, options.seconds)
    else:
        shared = ["--seconds", str(options.seconds), "--folder", options.folder]
        command = [sys.executable, "-m", __package__, *shared]
        if found := [name for name in names if subprocess.run([*command, name]).returncode]:
            sys.exit(f"Findings in {options.folder}: {', '.join(found)}")


if __name__ == "__main__":
    main()
