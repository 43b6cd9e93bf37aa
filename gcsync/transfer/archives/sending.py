"""The sender's part: it chooses what to open, and proves each recipe before it names it."""

import itertools
import os
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field

from gcsync.archives.form.contents import ExactUnpacker
from gcsync.archives.form.opening import open_file
from gcsync.archives.form.script import Form
from gcsync.archives.layout import ArchiveLayout, Stream
from gcsync.archives.packers import PeerPackers
from gcsync.archives.packers.recipes import Packer
from gcsync.archives.packers.search import RecipeSearch
from gcsync.archives.scratch import Scratch, available_room
from gcsync.archives.strings import InMemory, Joined, String, Window
from gcsync.archives.unpacking import sampled_expansion
from gcsync.engine import Options, Sender
from gcsync.engine.format.messages import Literals, Slice
from gcsync.protocol.archives import FILE_HASH_BYTES, MAX_LAYERS
from gcsync.protocol.codec import Message, encode
from gcsync.protocol.transfer import FILE_DIGEST_BYTES
from gcsync.protocol.versions import Capability
from gcsync.transfer.archives.layers import (
    LayoutFinder,
    room_for,
    scratch_form,
    short_hash,
    stream_hashes,
    synced_parts,
)
from gcsync.transfer.archives.messages import (
    Abandon,
    AbandonedError,
    Built,
    Forms,
    Has,
    Known,
    Offer,
    Padding,
    Streams,
)
from gcsync.transfer.archives.prices import (
    USUAL_EXPANSION,
    ArchivePrices,
    MissingStreams,
    costs_more_open,
)
from gcsync.transfer.messages import FileDigests
from gcsync.transfer.session import Session


@dataclass
class _DepartingFile:
    number: int
    whole: String
    room: int
    archives: list[tuple[int, int]]
    """The start and size of each in `string`."""
    forms: list[Form[String]] = field(default_factory=list)
    unknown_bytes: int = 0
    """The file's size without the streams that the receiver has."""
    token_bytes: int = 0

    @property
    def string(self) -> String:
        """What the next layer would open."""
        return self.forms[-1].contents if self.forms else self.whole


def send_archives(
    session: Session,
    new: String,
    sizes: Sequence[int],
    options: Options,
    changed: Callable[[list[int]], Container[int]],
) -> set[int]:
    """Answer an `Offer`, and return the files of the batch that have arrived.

    `changed` tells which of some files are no longer as they were listed.
    """
    offer, seed = session.expect(Offer), session.next_seed()
    starts, files = list(itertools.accumulate(sizes, initial=0)), []
    with session.engine_turn(USUAL_EXPANSION * new.size), scratch_form() as scratch:
        opener = _NewFileOpener(session, offer, ArchivePrices(options), scratch, seed)
        for number, old_hash in offer.files(len(sizes)).items():
            whole = Window(new, starts[number], sizes[number])
            archives = [(0, whole.size)] if opener.wants(whole, old_hash) else []
            files.append(_DepartingFile(number, whole, room_for(whole.size), archives))
        layer = files
        for _ in range(MAX_LAYERS):
            if not (layer := opener.open_layer(layer)):
                break
        files = [file for file in files if file.forms]
        return _send_forms(session, files, opener.prices, changed) if files else set()


def _send_forms(
    session: Session,
    files: Sequence[_DepartingFile],
    prices: ArchivePrices,
    changed: Callable[[list[int]], Container[int]],
) -> set[int]:
    wholes = Joined(file.whole for file in files)
    digests = session.digests(wholes, wholes.sizes)
    # What was read of a changed file may be a mix of its versions. No result matches zeros.
    spoilt = changed([file.number for file in files])
    pairs = zip(files, digests, strict=True)
    vouched = (
        bytes(FILE_DIGEST_BYTES) if file.number in spoilt else digest for file, digest in pairs
    )
    session.link.send(FileDigests(b"".join(vouched)))
    parts = Joined(part for file in files for part in synced_parts(file.forms) if part.size)
    mostly_tokens = 2 * sum(file.token_bytes for file in files) > parts.size
    options, seed = prices.engine_options(mostly_tokens=mostly_tokens), session.next_seed()
    sender = Sender(parts, parts.sizes, options, seed, tick=session.tick)
    session.on_run(sender.stats, wholes.size / parts.size)
    judged, compared = False, parts.size

    def abandon_if_dear(message: Message) -> None:
        nonlocal judged, compared
        if isinstance(message, Slice):  # the rest of the forms has not been looked for yet
            compared = message.end
        elif isinstance(message, Literals) and not judged:
            judged = True
            packed = sum(file.unknown_bytes for file in files) * compared / parts.size
            if costs_more_open(sender.stats, len(encode(message)), compared, packed):
                raise AbandonedError

    try:
        session.drive(sender, parts.size, before_send=abandon_if_dear)
    except AbandonedError:
        session.link.send(Abandon())
        sender.stats.literal_bytes = 0
        return set()
    failures = session.expect(Built).failures(len(files))
    return {file.number for place, file in enumerate(files) if place not in failures}


class _NewFileOpener:
    def __init__(
        self,
        session: Session,
        offer: Offer,
        prices: ArchivePrices,
        scratch: Form[Scratch],
        seed: int,
    ) -> None:
        self.prices = prices
        self._session, self._tick, self._scratch, self._seed = session, session.tick, scratch, seed
        all_packers = Capability.PACKERS in session.link.channel.capabilities
        self._packers = PeerPackers(offer.fingerprints, all_packers=all_packers)
        self._search = RecipeSearch(self._packers, credit=0)
        self._room = min(offer.room_mebibytes << 20, available_room())

    def wants(self, file: String, old_hash: bytes) -> bool:
        """An unchanged file is cheapest the ordinary way, where it need not even be written."""
        if old_hash and (
            not self.prices.worth_hashing(file.size)
            or old_hash == short_hash(file, FILE_HASH_BYTES, self._seed, self._tick)
        ):
            return False
        return self.prices.worth_surveying(file.size)

    def open_layer(self, files: Sequence[_DepartingFile]) -> list[_DepartingFile]:
        """Return those that have gained a form."""
        finder = LayoutFinder(self._tick)
        layouts = [self._survey(finder, file) for file in files]
        if not any(layout.streams for layout in layouts):
            self._session.link.send(Streams())
            return []
        known = iter(self._compare(files, layouts))
        outcomes = [
            (file, self._open(file, layout, list(itertools.islice(known, len(layout.streams)))))
            for file, layout in zip(files, layouts, strict=True)
            if layout.streams
        ]
        forms = ((has, [part.size for part in f.forms[-1]] if has else []) for f, has in outcomes)
        self._session.link.send(Forms.of(forms))
        self._session.link.flush()
        return [file for file, has in outcomes if has]

    def _survey(self, finder: LayoutFinder, file: _DepartingFile) -> ArchiveLayout:
        layout = finder.layout(file.string, file.archives)
        size, streams = sum(size for _, size in file.archives), len(layout.streams)
        return layout if streams and self.prices.worth_comparing(size, streams) else ArchiveLayout()

    def _compare(
        self, files: Sequence[_DepartingFile], layouts: Sequence[ArchiveLayout]
    ) -> list[bool]:
        """Learn of each stream whether the receiver has it."""
        session, counts = self._session, [len(layout.streams) for layout in layouts]
        table = b"".join(
            b"".join(stream_hashes(file.string, layout, self._seed, self._tick))
            for file, layout in zip(files, layouts, strict=True)
        )
        session.link.send(message := Streams.of(counts, table))
        if not message.hashes:
            options, seed = self.prices.engine_options(), session.next_seed()
            sender = Sender(InMemory(table), [len(table)], options, seed, tick=self._tick)
            session.drive(sender, len(table))
        return session.expect(Known).flags(sum(counts))

    def _open(self, file: _DepartingFile, layout: ArchiveLayout, known: Sequence[bool]) -> Has:
        streams = [stream for stream, had in zip(layout.streams, known, strict=True) if not had]
        if file.forms and not streams:  # unchanged archives are not worth a copy of what holds them
            return Has(0)
        missing = self._sample(file.string, streams)
        if padding := self.prices.padding_bytes(missing):
            self._session.link.send(Padding(os.urandom(padding)))
            self._session.link.flush()
            self._session.link.probe(wait=True)
        clock = self.prices.packing_clock(missing)
        # Tokens are quicker than packing, so the price of packing covers them.
        use_tokens = Packer.TOKENS in self._packers and (
            clock is not None or self.prices.worth_tokens(missing)
        )
        if clock is not None:
            self._search.credit = self.prices.search_credit(self._search.credit, missing)
        elif not use_tokens:
            return Has(0)
        room = min(file.room, self._room)
        unpacker = ExactUnpacker(self._search, clock, use_tokens, self._tick)
        opened = open_file(file.string, layout, known, unpacker, self._scratch, room, self._tick)
        if clock is not None:
            self.prices.charge(clock, missing)
        if opened is None:
            return Has(0)
        size = sum(part.size for part in opened.form)
        file.room, self._room = file.room - size, self._room - size
        if not file.forms:
            had = itertools.compress(layout.streams, known)
            file.unknown_bytes = file.whole.size - sum(stream.size for stream in had)
        file.forms.append(opened.form)
        file.archives = opened.nested
        file.token_bytes += opened.token_bytes or 0
        has = Has.FORM | (Has.UNPACKED_STREAMS if opened.unpacked else 0)
        has |= Has.PARSES if opened.has_parses else 0
        has |= Has.TOKENS if opened.token_bytes is not None else 0
        return has | (Has.PACKED_STREAMS if opened.left_packed else 0)

    def _sample(self, string: String, streams: Sequence[Stream]) -> MissingStreams:
        """The largest stream stands for all."""
        largest = max(streams, key=lambda stream: stream.size, default=None)
        expansion = 1.0 if largest is None else sampled_expansion(string, largest, self._tick)
        return MissingStreams(streams, expansion)
