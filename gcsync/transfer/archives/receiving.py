"""The receiver's part: it opens its old files as far as the sender has opened the new ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from gcsync.archives.form.contents import LooseUnpacker
from gcsync.archives.form.opening import open_file
from gcsync.archives.form.script import Form
from gcsync.archives.form.tokens import is_available
from gcsync.archives.layout import ArchiveLayout
from gcsync.archives.packers import fingerprints
from gcsync.archives.scratch import Scratch, available_room
from gcsync.archives.strings import InMemory, Joined, String, Window
from gcsync.engine import MemoryTarget, Receiver, Target
from gcsync.protocol.archives import FILE_HASH_BYTES, MAX_LAYERS, STREAM_HASH_BYTES
from gcsync.protocol.transfer import FILE_DIGEST_BYTES
from gcsync.protocol.versions import Capability
from gcsync.transfer.archives.building import Blueprint, Builder, Layer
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
from gcsync.transfer.archives.offer import ArrivingFiles, OldArchive
from gcsync.transfer.archives.prices import USUAL_EXPANSION
from gcsync.transfer.messages import FileDigests, require
from gcsync.transfer.session import Session

_NOTHING = InMemory(b"")


@dataclass
class _ArrivingFile:
    candidate: OldArchive
    archives: list[tuple[int, int]]
    """The start and size of each in `old`."""
    room: int
    old_room: int
    layers: list[Layer] = field(default_factory=list)
    old_forms: list[Form[String]] = field(default_factory=list)

    @property
    def old(self) -> String:
        """What the next layer would open."""
        return self.old_forms[-1].contents if self.old_forms else self.candidate.base


def receive_archives(
    session: Session, offered: Sequence[OldArchive], batch: ArrivingFiles
) -> set[int]:
    """Offer to take these files in open form, and return those that are built and verified.

    The batch's target may have been given wrong bytes of the others.
    """
    seed, room, tick = session.next_seed(), available_room(batch.claim_on) // 2, session.tick
    hashes = {
        number: short_hash(base, FILE_HASH_BYTES, seed, tick) if base.size == size else b""
        for number, size, base, _ in offered
    }
    all_packers = Capability.PACKERS in session.link.channel.capabilities
    session.link.send(Offer.of(hashes, fingerprints(all_packers=all_packers), room))
    files = [_ArrivingFile(c, c.archives, room_for(c.size), room_for(c.base.size)) for c in offered]
    content = USUAL_EXPANSION * sum(c.size + c.base.size for c in offered)
    with session.engine_turn(content), scratch_form() as scratch:
        opener, layer = _OldFileOpener(session, scratch, seed, room), files
        for _ in range(MAX_LAYERS):
            if not (layer := opener.open_layer(layer)):
                break
        files = [file for file in files if file.layers]
        return _receive_forms(session, files, batch.target) if files else set()


def _receive_forms(session: Session, files: Sequence[_ArrivingFile], target: Target) -> set[int]:
    digests = session.expect(FileDigests).digests
    require(len(digests) == FILE_DIGEST_BYTES * len(files), "the wrong number of digests")
    blueprints = [
        Blueprint(file.candidate.number, file.candidate.size, digest, file.layers)
        for file, digest in zip(files, _split(digests, FILE_DIGEST_BYTES), strict=True)
    ]
    old = Joined(part for file in files for part in synced_parts(file.old_forms))
    all_sizes = [size for blueprint in blueprints for size in blueprint.part_sizes]
    sizes = [size for size in all_sizes if size]
    bases = [(old.starts[part], old.sizes[part]) for part, size in enumerate(all_sizes) if size]
    with Builder(blueprints, target) as builder:
        receiver = _receiver(session, old, sizes, bases, builder.arrivals)
        session.on_run(receiver.stats, sum(plan.size for plan in blueprints) / sum(sizes))
        try:
            session.drive(receiver, sum(sizes), before_receive=lambda: _heed_abandon(session))
        except AbandonedError:
            return set()
        session.link.flush()
        built = builder.finish(session.tick)
    session.link.send(Built.of(place for place, right in enumerate(built) if not right))
    return {plan.number for plan, right in zip(blueprints, built, strict=True) if right}


def _heed_abandon(session: Session) -> None:
    if isinstance(session.meter.peek(), Abandon):
        session.expect(Abandon)
        raise AbandonedError


class _OldFileOpener:
    """The new forms may take `room` bytes of scratch, and the old ones as much again."""

    def __init__(self, session: Session, scratch: Form[Scratch], seed: int, room: int) -> None:
        self._session, self._tick, self._scratch, self._seed = session, session.tick, scratch, seed
        self._room = self._old_room = room

    def open_layer(self, files: Sequence[_ArrivingFile]) -> list[_ArrivingFile]:
        """Return those that have gained a form."""
        message = self._session.expect(Streams)
        if not message.packed_counts:
            return []
        counts = message.counts(len(files))
        files = [file for file, count in zip(files, counts, strict=True) if count]
        counts = [count for count in counts if count]
        finder, mine = LayoutFinder(self._tick), dict[bytes, String]()
        layouts = [finder.layout(file.old, file.archives) for file in files]
        old_hashes = []
        for file, layout in zip(files, layouts, strict=True):
            old_hashes.append(stream_hashes(file.old, layout, self._seed, self._tick))
            streams = (Window(file.old, stream.start, stream.size) for stream in layout.streams)
            mine.update(zip(old_hashes[-1], streams, strict=True))
        table = message.hashes or self._sync_table(old_hashes, sum(counts))
        theirs = _split(table, STREAM_HASH_BYTES)
        self._session.link.send(Known.of([stream in mine for stream in theirs]))
        if isinstance(self._session.meter.peek(), Padding):
            self._session.expect(Padding)
        forms = self._session.expect(Forms).forms(len(files))

        shared, first, opened = mine.keys() & theirs, 0, []
        for place, (file, (has, sizes)) in enumerate(zip(files, forms, strict=True)):
            streams_of_file, first = theirs[first : first + counts[place]], first + counts[place]
            if has:
                known = [mine[stream] for stream in streams_of_file if stream in shared]
                self._add_layer(file, Layer(Form(*sizes), known, counts[place]))
                self._open(file, layouts[place], [h in shared for h in old_hashes[place]], has)
                opened.append(file)
        return opened

    def _sync_table(self, old_hashes: Sequence[Sequence[bytes]], streams: int) -> bytes:
        old, size = InMemory(b"".join(map(b"".join, old_hashes))), streams * STREAM_HASH_BYTES
        table = MemoryTarget([size])
        self._session.drive(_receiver(self._session, old, [size], [(0, old.size)], table), size)
        return bytes(table.files[0])

    def _add_layer(self, file: _ArrivingFile, layer: Layer) -> None:
        size = sum(layer.sizes)
        require(size <= min(file.room, self._room), "an open form that is too large")
        file.room, self._room = file.room - size, self._room - size
        file.layers.append(layer)

    def _open(
        self, file: _ArrivingFile, layout: ArchiveLayout, known: Sequence[bool], has: Has
    ) -> None:
        """Make the old form that is most like the new one."""
        needs_kernel = has & (Has.TOKENS | Has.PARSES)
        require(not needs_kernel or is_available(), "tokens, which we did not offer to take")
        shapes = Has.UNPACKED_STREAMS in has, Has.PARSES in has, Has.TOKENS in has
        unpacker = LooseUnpacker(*shapes, self._tick)
        room, also_packed = min(file.old_room, self._old_room), Has.PACKED_STREAMS in has
        opened = open_file(
            file.old, layout, known, unpacker, self._scratch, room, self._tick, also_packed
        )
        if opened is None:  # the string as it is will still have much in common with a script
            file.old_forms.append(Form(file.old, _NOTHING, _NOTHING, _NOTHING))
            file.archives = []
            return
        size = sum(part.size for part in opened.form)
        file.old_room, self._old_room = file.old_room - size, self._old_room - size
        file.old_forms.append(opened.form)
        file.archives = opened.nested


def _receiver(
    session: Session,
    old: String,
    sizes: Sequence[int],
    bases: Sequence[tuple[int, int]],
    target: Target,
) -> Receiver:
    seed, capabilities = session.next_seed(), session.link.channel.capabilities
    return Receiver(old, sizes, bases, target, seed, capabilities=capabilities, tick=session.tick)


def _split(data: bytes, step: int) -> list[bytes]:
    return [data[at : at + step] for at in range(0, len(data), step)]
