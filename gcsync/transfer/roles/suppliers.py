"""Where a receiver gets the listing and the contents: from a peer, or from this machine's disk."""

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from gcsync.engine import Stats
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.entries import FILE, Listing
from gcsync.files.listing.reader import FileReader
from gcsync.files.listing.scan import first_names
from gcsync.files.update.batch import Batch
from gcsync.files.update.source_removal import Arrivals
from gcsync.protocol.transfer import FILE_DIGEST_BYTES
from gcsync.protocol.versions import Capability
from gcsync.transfer.base_messages import BuiltOn, Samples, WantSamples
from gcsync.transfer.inquiries import Confirm, Identities, Inquire, Proceed
from gcsync.transfer.messages import Done, FileDigests, Notes, Want, require
from gcsync.transfer.roles import moving
from gcsync.transfer.roles.contents import receive_contents, take_drops
from gcsync.transfer.roles.listings import receive_listing
from gcsync.transfer.roles.request import LargeDeletion, Request
from gcsync.transfer.roles.sources import Sources
from gcsync.transfer.samples import Sample, split_samples
from gcsync.transfer.session import LARGE_RUN_BYTES, Session

_COMPARE_BYTES = 1 << 20


class SourceFacts(NamedTuple):
    """What a listing does not tell."""

    inodes: Sequence[int]
    """Of the roots."""
    first_names: Mapping[int, int]
    """See `scan.first_names`."""


class Supplier(Protocol):
    by_delta: bool
    """Whether old content that is merely similar saves anything."""

    def listing(self, existing: Listing) -> contextlib.AbstractContextManager[Listing]:
        """The sender's listing, which may be `existing` itself if they are equal."""

    def skipped(self) -> Collection[bytes]:
        """The paths that the sender has, and left out of the listing."""

    def facts(self, source: Listing) -> SourceFacts | None:
        """None if the sender is too old to tell."""

    def confirm(self, deletion: LargeDeletion) -> bool: ...

    def digests(self, entries: Sequence[int]) -> tuple[list[bytes], dict[int, str]]:
        """Of some files, and by their numbers those that could not be read."""

    def samples(self, entries: Sequence[int], sizes: Sequence[int]) -> list[Sample] | None:
        """Return a sample of each of some files, or None if the sender takes none."""

    def tell_bases(self, bases: Mapping[int, bytes]) -> None:
        """Let a client know what some files have been built on."""

    def fetch(self, batch: Batch, later_bytes: int) -> dict[int, str]:
        """Fill the batch's target, and return by their numbers the files not to install."""

    def finish(self) -> None:
        """All is on disk."""

    def release(self, arrivals: Arrivals) -> None:
        """After `finish`, have the sources removed that have arrived."""


class PeerSupplier:
    def __init__(self, session: Session, request: Request) -> None:
        self.by_delta = not request.settings.whole_file
        self._session, self._link, self._request = session, session.link, request
        self._has_options = Capability.OPTIONS in self._link.channel.capabilities
        self._notes = Ledger() if session.is_server else session.ledger

    @contextlib.contextmanager
    def listing(self, existing: Listing) -> Iterator[Listing]:
        session = self._session
        while (self._has_options or not session.is_server) and isinstance(self._link.peek(), Notes):
            for record in session.expect(Notes).records():
                self._notes.add(*record)
        with receive_listing(session, existing, self._request.settings) as source:
            yield source

    def skipped(self) -> Collection[bytes]:
        return [path for outcome, path, _ in self._notes.records if outcome is Outcome.SKIPPED]

    def facts(self, source: Listing) -> SourceFacts | None:
        if not self._has_options:
            return None
        self._link.send(Inquire())
        part = self._session.expect(Identities)
        inodes, first = part.source_inodes(), part.first_names()
        while part.more:
            part, before = self._session.expect(Identities), len(first)
            first.update(part.first_names())
            require(before < len(first) < len(source), "too many hard links")
        for index, other in first.items():
            fits = other < index < len(source) and source.kind(index) == source.kind(other) == FILE
            require(fits and other not in first, "hard links that do not fit its listing")
        return SourceFacts(inodes, first)

    def confirm(self, deletion: LargeDeletion) -> bool:
        if (ask := self._request.confirm_delete) is not None:
            return ask(deletion)
        self._link.send(Confirm.of(*deletion))
        return self._session.expect(Proceed).agreed

    def digests(self, entries: Sequence[int]) -> tuple[list[bytes], dict[int, str]]:
        self._link.send(Want.of(entries, 0, digests_only=True))
        dropped: dict[int, str] = {}
        take_drops(self._session, len(entries), dropped)
        joined, size = self._session.expect(FileDigests).digests, FILE_DIGEST_BYTES
        require(len(joined) == size * len(entries), "the wrong number of digests")
        return [joined[at : at + size] for at in range(0, len(joined), size)], dropped

    def samples(self, entries: Sequence[int], sizes: Sequence[int]) -> list[Sample] | None:
        if Capability.BASES not in self._link.channel.capabilities:
            return None
        self._link.send(WantSamples.of(entries))
        return list(split_samples(self._session.expect(Samples).joined, sizes))

    def tell_bases(self, bases: Mapping[int, bytes]) -> None:
        if self._session.is_server and Capability.BASES in self._link.channel.capabilities:
            for message in BuiltOn.of(bases):
                self._link.send(message)

    def fetch(self, batch: Batch, later_bytes: int) -> dict[int, str]:
        self._link.send(Want.of(batch.entries, later_bytes))
        if sum(batch.sizes) >= LARGE_RUN_BYTES:
            self._link.flush()
        return receive_contents(self._session, batch, self._request.settings.unit)

    def finish(self) -> None:
        counts = self._session.ledger.counts
        self._session.send_notes()
        self._link.send(
            Done(
                updated=counts[Outcome.UPDATED],
                created=counts[Outcome.CREATED],
                attributes=counts[Outcome.ATTRIBUTES],
                deleted=counts[Outcome.DELETED],
            )
        )

    def release(self, arrivals: Arrivals) -> None:
        moving.vouch_for(self._session, arrivals)


class LocalSupplier:
    """Both versions are at hand, so comparing them is quicker than any delta."""

    by_delta = False

    def __init__(self, session: Session, sources: Sources, request: Request) -> None:
        self._session, self._sources, self._request = session, sources, request

    def listing(self, existing: Listing) -> contextlib.AbstractContextManager[Listing]:
        return contextlib.nullcontext(self._sources.scan.listing)

    def skipped(self) -> Collection[bytes]:
        return self._sources.scan.skipped

    def facts(self, source: Listing) -> SourceFacts:
        scan = self._sources.scan
        return SourceFacts(scan.inodes[: len(source.roots)], first_names(scan))

    def confirm(self, deletion: LargeDeletion) -> bool:
        return self._request.confirm_delete is None or self._request.confirm_delete(deletion)

    def digests(self, entries: Sequence[int]) -> tuple[list[bytes], dict[int, str]]:
        with self._sources.read(self._session, entries) as new:
            digests = self._session.digests(new, (piece.data_size for piece in new.pieces))
            return digests, new.failures(range(len(entries)))

    def samples(self, entries: Sequence[int], sizes: Sequence[int]) -> None:
        return None

    def tell_bases(self, bases: Mapping[int, bytes]) -> None:
        pass

    def fetch(self, batch: Batch, later_bytes: int) -> dict[int, str]:
        session, stats = self._session, Stats()
        session.on_run(stats)

        def on_bytes(count: int) -> None:
            stats.literal_bytes += count
            stats.built_bytes += count
            session.pace(count)

        with self._sources.read(session, batch.entries) as new:
            for number, size in enumerate(batch.sizes):
                session.tick()
                if number in batch.layout.keepable and self._is_equal(new, batch, number):
                    stats.settled_bytes += size
                    stats.built_bytes += size
                elif size and (handle := new.open_unless_failed(number)) is not None:
                    batch.target.copy(number, handle.descriptor, on_bytes)
            return new.failures(range(len(batch.sizes)))

    def finish(self) -> None:
        pass

    def release(self, arrivals: Arrivals) -> None:
        moving.remove_local_sources(self._session, self._sources, arrivals, self._request.settings)

    def _is_equal(self, new: FileReader, batch: Batch, number: int) -> bool:
        start, (base, size) = new.starts[number], batch.layout.bases[number]
        for at in range(0, size, _COMPARE_BYTES):
            length = min(_COMPARE_BYTES, size - at)
            if new.read(start + at, length) != batch.old.read(base + at, length):
                return False
            self._session.tick()
        return True
