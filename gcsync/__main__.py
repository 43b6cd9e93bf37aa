"""The `gcsync` command."""

import gc
import io
import os
import sys

from gcsync.cli.startup import quick_imports


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads are slow to start, and unused
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names need not fit the locale
    try:
        with quick_imports():
            from gcsync.cli.app import run
        run(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # spares the interpreter a last search for garbage


if __name__ == "__main__":
    main()
