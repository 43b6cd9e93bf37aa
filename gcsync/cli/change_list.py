"""The lines of `-v` in a push or a pull, printed as the changes happen."""

import contextlib
import dataclasses
from collections.abc import Iterator

from gcsync.cli.live_output import LiveOutput
from gcsync.cli.output import say
from gcsync.cli.progress import Display
from gcsync.files.ledger import Outcome, Record
from gcsync.transfer.client.transfer import Transfer

_GATHER_SECONDS = 0.2


@contextlib.contextmanager
def listing_changes(transfer: Transfer, display: Display | None) -> Iterator[None]:
    """Run the transfer in this block. The progress comes back below the lines."""
    shown_bases: set[str] = set()

    def write(records: list[Record]) -> None:
        from gcsync.transfer.session import change_of

        with paused():
            for change in (change_of(record) for record in records if record[0] < Outcome.FAILED):
                say(f"{change.action:<10} {change.path}")
                if (base := transfer.current.bases.get(change.path)) is not None:
                    shown_bases.add(change.path)
                    say(f"  built on {base}")

    paused = display.paused if display else contextlib.nullcontext
    transfer.settings = dataclasses.replace(transfer.settings, live=True)
    with LiveOutput(write, _GATHER_SECONDS) as output:
        transfer.on_record = output.add
        yield
    with paused():
        for path, base in transfer.current.bases.items():
            if path not in shown_bases:  # its base was named only after its line was printed
                say(f"  {path} was built on {base}")
