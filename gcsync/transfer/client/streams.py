"""A push from standard input, and a pull to standard output.

The engine reads and writes at any place, and a file must be verified before it is given out. So
both hold the whole file in the temporary folder, under no name.
"""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence

from gcsync.archives.scratch import NoRoomError, Scratch
from gcsync.archives.strings import PIECE_BYTES, InMemory
from gcsync.engine import Source
from gcsync.errors import FileError, UsageError
from gcsync.files.disk import places, stand_ins
from gcsync.files.disk.extents import Extents
from gcsync.files.disk.names import quoted, reason
from gcsync.files.disk.traits import current_umask
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import ABSENT, FILE, LINK, Listing
from gcsync.files.listing.reader import FileReader, Piece
from gcsync.files.listing.scope import Scope
from gcsync.protocol.versions import Capability
from gcsync.settings import Settings
from gcsync.transfer.client.listing import empty_listing
from gcsync.transfer.client.outgoing import send_or_copy
from gcsync.transfer.client.pull import pull_message
from gcsync.transfer.client.push import PushTransfer
from gcsync.transfer.client.transfer import Route, Transfer
from gcsync.transfer.messages import Want
from gcsync.transfer.results import Result
from gcsync.transfer.roles.contents import receive_contents
from gcsync.transfer.roles.lone_file import LoneFile
from gcsync.transfer.roles.request import Request
from gcsync.transfer.roles.suppliers import PeerSupplier
from gcsync.transfer.session import Session

_STANDARD_INPUT = 0
_TOP = b"file"  # the name of what is pulled, which lands nowhere


class StreamPush(PushTransfer):
    """Pushes all of standard input as one file. It connects first, so as to fail early."""

    _input_was_empty = False

    def _take_sources(self, paths: Sequence[bytes], name: bytes | None) -> None:
        if name is None:
            raise UsageError("Standard input has no name: give it one with --as NAME.")
        if self.settings.sqlite:
            raise UsageError("--sqlite takes no snapshot of standard input: name the database.")
        self.sources[places.check_name(name)] = os.fsencode(os.devnull)

    def local_places(self) -> dict[str, str]:
        return {} if self.address else super().local_places()

    def exchange(self, session: Session, only: Scope | None = None) -> None:
        has_options = Capability.OPTIONS in session.link.channel.capabilities
        mode = 0o666 & ~current_umask() if has_options else 0o600
        with self.source_tree() as tree:
            [root] = self.sources
            tree.stand_ins[root] = stand_ins.spool(_STANDARD_INPUT, mode, session.tick)
            self._input_was_empty = not tree.status(root).st_size
            # As with a shell's `>`, a file that is replaced keeps its mode. But nothing at all is
            # what a producer gives that has failed, so that replaces no file.
            self.settings = dataclasses.replace(
                self.settings,
                modes=not has_options,
                ignore_existing=self.settings.ignore_existing or self._input_was_empty,
                xattrs=False,
                acls=False,
            )
            send_or_copy(self, session, tree, self.request(), self.folder)

    def check_result(self, result: Result, entries: int) -> None:
        super().check_result(result, entries)
        if self._input_was_empty and not result.created:
            raise FileError(
                f"The input was empty, so {quoted(self.destination)} was left as it is."
            )


class StreamPull(Transfer):
    """Fetches one file. Once it has run, `content` gives that out."""

    direction = "pull"
    destination = "standard output"

    def __init__(self, remote: str, settings: Settings, route: Route) -> None:
        super().__init__(settings, route, None)
        if (address := self.address_of(remote)) is None:
            raise UsageError(
                f"--stdout is for a file of another machine: use cat {quoted(remote)}."
            )
        self.address, self._path = address, address.path
        self._held, self._extents = _HeldFile(), Extents.parse(b"", 0)

    def exchange(self, session: Session, only: Scope | None = None) -> None:
        link = session.link
        if Capability.OPTIONS in link.channel.capabilities:  # or a folder would be listed in full
            self.settings = dataclasses.replace(self.settings, recursive=False)
        request = Request([_TOP], self.settings)
        supplier = PeerSupplier(session, request)
        with self._basis(session) as old:
            self.send_further_settings(link, "sender")
            link.send(pull_message(link, self.settings, self._path, _TOP))
            with supplier.listing(empty_listing(request)) as listing:
                session.on_listing(listing)
                self._check_kind(session, listing)
                piece = Piece.of(listing, 0)
            session.on_batch([piece], 0)
            link.send(Want.of([0], 0))
            file = LoneFile(piece.data_size, old, self._held)
            for why in receive_contents(session, file, self.settings.unit).values():
                raise FileError(f"{quoted(self._path)} was not fetched: {why}.")
        self._extents = piece.extents
        supplier.finish()

    def content(self) -> Iterator[bytes]:
        """Yield the file in pieces, with zeros for its holes, and then let go of it."""
        extents, written, start = self._extents, 0, 0
        with self._held.scratch as scratch:
            for offset, length in [*extents.spans(0, extents.size), (extents.end, 0)]:
                for at in range(written, offset, PIECE_BYTES):
                    yield bytes(min(PIECE_BYTES, offset - at))
                for at in range(0, length, PIECE_BYTES):
                    yield scratch.read(start + at, min(PIECE_BYTES, length - at))
                written, start = offset + length, start + length

    @contextlib.contextmanager
    def _basis(self, session: Session) -> Iterator[Source]:
        if (typed := self.settings.basis) is not None:
            with places.trusted_tree({_TOP: os.path.realpath(os.fsencode(typed))}) as tree:
                try:
                    with tree.opened(_TOP) as (_, status):
                        piece = Piece.found(tree, _TOP, status)
                except OSError as error:
                    session.link.warn(f"Nothing is built on {quoted(typed)}: {reason(error)}.")
                else:
                    with FileReader(tree, [piece]) as old:
                        yield old
                    return
        yield InMemory(b"")

    def _check_kind(self, session: Session, listing: Listing) -> None:
        kind, shown = listing.kind(0), quoted(self._path or b".")
        if kind == ABSENT:
            whys = (why for outcome, _, why in session.ledger.records if outcome >= Outcome.FAILED)
            raise FileError(f"{shown} was not fetched: {next(whys, 'it cannot be read')}.")
        if kind == LINK:
            raise UsageError(f"{shown} is a symlink: add --copy-links for what it points to.")
        if kind != FILE:
            raise UsageError(f"{shown} is not a file, and --stdout takes one file.")


class _HeldFile:
    """The engine's `Target`."""

    def __init__(self) -> None:
        self.scratch = Scratch()

    def keep(self, index: int) -> bool:
        return False

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        try:
            self.scratch.write(offset, memoryview(data).cast("B"))
        except NoRoomError as error:
            assert isinstance(error.__cause__, OSError)
            raise stand_ins.no_room("the file", error.__cause__) from error

    def read(self, index: int, offset: int, length: int) -> bytes:
        return self.scratch.read(offset, length)
