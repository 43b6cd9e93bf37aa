"""`gcsync demo`."""

import os
import random
import sysconfig
import tempfile
import zlib
from pathlib import Path

import gcsync
from gcsync.cli.output import say, size
from gcsync.cli.progress import progress_line
from gcsync.cli.report import show_result
from gcsync.cli.signals import run_until_signal
from gcsync.net.keys import KEY_BYTES, format_key

SLIPS = 40  # places where a byte or two are inserted, deleted or replaced
NEW_LINE = b"# This line was added by `gcsync demo`.\n"


def demo() -> None:
    """Watch a real push, with no set-up.

    Starts a server on loopback that holds a file of this machine, and pushes an edited copy.
    Everything, the key included, lives in a temporary folder.

    Example:
      gcsync demo
    """
    original = _largest_library_file()
    old = original.read_bytes()
    new = _edit(old)
    say(f"The server holds a copy of {original} ({size(len(old))}).")
    say(f"The client's copy has a new line, and slips of a byte or two in {SLIPS} places.")
    say("")
    with tempfile.TemporaryDirectory(prefix="gcsync-demo-") as scratch:
        source, target = Path(scratch, original.name), Path(scratch, "served", original.name)
        target.parent.mkdir()
        source.write_bytes(new)
        target.write_bytes(old)
        key_file = Path(scratch, "key")
        key_file.write_text(format_key(os.urandom(KEY_BYTES)))
        show_result(run_until_signal(_push(source, target.parent, key_file)))
        if target.read_bytes() != new:
            raise gcsync.GcsyncError("The server's copy differs from the client's: this is a bug.")
    say("")
    say("The two copies are now equal, byte for byte.")
    say(f"Compressed and sent whole, the file would have taken {size(len(zlib.compress(new, 9)))}.")


async def _push(source: Path, served: Path, key_file: Path) -> gcsync.Result:
    async with gcsync.serve(served, bind="127.0.0.1", port=0, key_file=key_file) as server:
        with progress_line() as on_progress:
            remote = f"127.0.0.1:{server.port}"
            return await gcsync.push(source, remote, key_file=key_file, on_progress=on_progress)


def _largest_library_file() -> Path:
    library = Path(sysconfig.get_path("stdlib"))
    files = [*library.glob("*.py"), *library.glob("pydoc_data/*.py")]
    if not files:
        raise gcsync.FileError(
            f"The demo needs a file of Python's library, and {library} has none."
        )
    return max(files, key=lambda file: file.stat().st_size)


def _edit(old: bytes) -> bytes:
    chance = random.Random(0)
    new = bytearray(old)
    for at in chance.sample(range(len(old)), SLIPS):
        removed, inserted = chance.choice([(1, b""), (0, b"~"), (1, b"~")])
        new[at : at + removed] = inserted
        if chance.random() < 0.5:
            del new[at + 20 : at + 21]
    middle = new.find(b"\n", len(new) // 2) + 1
    new[middle:middle] = NEW_LINE
    return bytes(new)
