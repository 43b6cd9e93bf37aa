"""What a push would spend on the content of the user's own pair of files, for each delta."""

import asyncio
import contextlib
import os
import stat
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from gcsync.codes.bits import as_int
from gcsync.engine import MAX_BIT_UNIT_BYTES, Economy, LinkSpeed, Options
from gcsync.errors import FileError, UsageError
from gcsync.experiments.exchange import Copy
from gcsync.files.disk import places
from gcsync.files.disk.names import CHANGED
from gcsync.files.listing.reader import FileReader, Piece
from gcsync.net.local import channel_pair
from gcsync.transfer.link import Link
from gcsync.transfer.results import Progress
from gcsync.transfer.roles.contents import receive_contents, send_contents
from gcsync.transfer.roles.lone_file import LoneFile
from gcsync.transfer.session import Session

_KNOWN_LINK = LinkSpeed(basis="bwlimit")  # so `auto` sends nothing in order to time it


@dataclass(frozen=True)
class PairRow:
    """One run. The fields are those of `--json` and `--csv`."""

    delta: int
    size: int
    bytes: int
    bytes_sent: int
    bytes_received: int
    rounds: int
    literal_bytes: int
    vt: int
    gc: int
    extra_parities: int
    wrong: int


def measure(
    old_path: Path,
    new_path: Path,
    options: Options,
    seed: int = 0,
    progress: Callable[[float], None] = lambda share: None,
) -> list[PairRow]:
    """A row for each delta from 0 to that of `options`."""
    as_int(seed, "seed", 0, (1 << 64) - 1)
    rows: list[PairRow] = []

    def watch(now: Progress) -> None:
        progress((len(rows) + now.done_bytes / max(now.total_bytes, 1)) / (options.delta + 1))

    with _opened(old_path) as old, _opened(new_path) as new:
        if (
            options.unit == "bit"
            and max(old.pieces[0].size, new.pieces[0].size) > MAX_BIT_UNIT_BYTES
        ):
            raise UsageError(f"--unit bit takes files of at most {MAX_BIT_UNIT_BYTES >> 20} MiB.")
        for delta in range(options.delta + 1):
            rows.append(asyncio.run(_push(old, new, replace(options, delta=delta), seed, watch)))
    return rows


async def _push(
    old: FileReader, new: FileReader, options: Options, seed: int, watch: Callable[[Progress], None]
) -> PairRow:
    """Run both sides of a push in this process, and keep only whether the copy is right."""
    near, far = channel_pair()
    near.seed = far.seed = seed
    sender, receiver = Session(Link(near)), Session(Link(far), on_progress=watch)
    options = replace(options, capabilities=near.capabilities, economy=Economy(lambda: _KNOWN_LINK))
    with contextlib.ExitStack() as files:
        copy = Copy(new, files)
        receiver.on_batch(new.pieces, 0)
        file = LoneFile(new.size, old, copy)
        await asyncio.gather(
            sender.link.run(lambda: send_contents(sender, new, options)),
            receiver.link.run(lambda: receive_contents(receiver, file, options.unit)),
        )
    result = sender.result("push", "", dry_run=True)
    return PairRow(
        delta=options.delta,
        size=new.pieces[0].size,
        bytes=result.bytes_sent + result.bytes_received,
        bytes_sent=result.bytes_sent,
        bytes_received=result.bytes_received,
        rounds=result.round_trips - 1,  # without the handshake
        literal_bytes=result.literal_bytes,
        vt=result.repairs.vt,
        gc=result.repairs.gc,
        extra_parities=result.repairs.extra_parities,
        wrong=int(not copy.exact),
    )


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[FileReader]:
    """Figures for a file that changes would mean nothing, so the block then ends in an error."""
    with places.trusted_tree({b"file": os.path.realpath(os.fsencode(path))}) as tree:
        try:
            if not stat.S_ISREG((status := tree.status(b"file")).st_mode):
                raise UsageError(f"{path} is not a regular file; compare takes two files.")
            os.close(tree.open(b"file")[0])
        except OSError as error:
            raise FileError(f"Cannot read {path}: {error.strerror}.") from error
        with FileReader(tree, [Piece.found(tree, b"file", status)]) as file:
            yield file
            for why in file.failures([0]).values():
                if why == CHANGED:
                    raise FileError(f"{path} changed while it was read; compare a copy of it.")
                raise FileError(f"Cannot read {path}: {why}.")
