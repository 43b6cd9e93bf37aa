"""The `gcsync` command."""

import io
import os
import sys

from gcsync.cli.startup import call_with_room, quick_exit, quick_imports

_INTERRUPTED = 130


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads are slow to start, and unused
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names need not fit the locale
    sys.unraisablehook = _keep_interrupts
    try:
        with quick_exit():
            call_with_room(_run)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


def _run() -> None:
    with quick_imports():
        from gcsync.cli.app import run
    is_rsync = os.path.basename(sys.argv[0]) == "rsync"  # through a symlink of that name
    run(["rsync"] * is_rsync + sys.argv[1:])


def _keep_interrupts(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that lands in a finalizer, and imports run many of those."""
    if unraisable.exc_type is KeyboardInterrupt:
        os._exit(_INTERRUPTED)
    sys.__unraisablehook__(unraisable)


if __name__ == "__main__":
    main()
