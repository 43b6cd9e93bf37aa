"""Fuzz the parsers and the engine with atheris. Any error but ProtocolError is a finding, and so
is an input that takes over 10 seconds or 300 MB. Exits with 1 if there is one.
"""

import argparse
import contextlib
import io
import resource
import subprocess
import sys
import warnings
from pathlib import Path

import atheris

with (
    contextlib.redirect_stderr(io.StringIO()),  # atheris names each module that it instruments
    atheris.instrument_imports(include=["gcsync"], enable_loader_override=False),
):
    from gcsync.errors import ProtocolError
    from tests.fuzz.targets import TARGETS

_LIMITS = ["-timeout=10", "-rss_limit_mb=4000", "-max_len=8192"]
_MOST_GROWTH = 300 << 20  # of the peak memory, by one input
_TURN_SECONDS = 60  # then a new process goes on, since instrumented numpy code leaks


def arguments():
    parser = argparse.ArgumentParser("scripts/fuzz", description=__doc__)
    add = parser.add_argument
    add("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(TARGETS)}; by default all")
    add("--seconds", type=int, default=60, help="for each target (%(default)s)")
    add("--folder", type=Path, default=".fuzz", help="keeps inputs and findings (%(default)s)")
    add("--replay", type=Path, metavar="FILE", help="run one target on this finding")
    add("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.targets) - TARGETS.keys():
        parser.error(f"there is no target {unknown.pop()!r}")
    if options.replay and len(options.targets) != 1:
        parser.error("--replay takes one target")
    return options


def peak_memory():
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def fuzz(name, folder, seconds):
    """Never returns: libFuzzer ends the process."""
    target = TARGETS[name]
    (corpus := folder / name).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)

    def attempt(data):
        before = peak_memory()
        with contextlib.suppress(ProtocolError):
            target.run(data)
        assert peak_memory() - before < _MOST_GROWTH

    flags = [f"-max_total_time={seconds}", f"-artifact_prefix={corpus}.", *_LIMITS]
    atheris.Setup(
        [sys.argv[0], *flags, "-verbosity=0", "-print_final_stats=1", str(corpus)], attempt
    )
    atheris.Fuzz()


def survives(name, folder, seconds):
    print(f"Fuzzing {name}", flush=True)
    command = [sys.executable, "-m", __package__, name, "--inside", "--folder", folder, "--seconds"]
    turns = (min(left, _TURN_SECONDS) for left in range(seconds, 0, -_TURN_SECONDS))
    return not any(subprocess.run([*command, str(turn)]).returncode for turn in turns)


def main():
    options = arguments()
    warnings.simplefilter("error")  # numpy only warns of an overflow
    names = options.targets or list(TARGETS)
    if options.replay:
        TARGETS[names[0]].run(options.replay.read_bytes())
    elif options.inside:
        fuzz(names[0], options.folder, options.seconds)
    elif found := [name for name in names if not survives(name, options.folder, options.seconds)]:
        sys.exit(f"Findings in {options.folder}: {', '.join(found)}")


if __name__ == "__main__":
    main()
