"""Packs open forms into their files while the forms are still arriving.

The engine writes the forms front to back into scratch, and a second thread follows it and writes
the partial files. So packing overlaps the transfer, and a transfer that is cut leaves the start of
the real file for the next one to resume from, as any other does.
"""

import concurrent.futures
import contextlib
import itertools
import threading
from collections.abc import Sequence
from typing import NamedTuple, Self

from blake3 import blake3

from gcsync.archives.form.closing import MisfitError, WritableString, close_file
from gcsync.archives.form.script import Form
from gcsync.archives.packers import PackerError
from gcsync.archives.scratch import NoRoomError, Scratch
from gcsync.archives.strings import String, Tick, Window
from gcsync.engine import Target
from gcsync.errors import FileError, LinkError

_PATIENCE = 0.05  # seconds between two looks at whether the transfer goes on
_GRACE_SECONDS = 1.0  # after a cut, to pack what has arrived


class Layer(NamedTuple):
    sizes: Form[int]
    known: Sequence[String]
    """In order, the streams that the form leaves out."""
    streams: int


class Blueprint(NamedTuple):
    """A file of the batch, and its layers from the outside in."""

    number: int
    size: int
    digest: bytes
    layers: Sequence[Layer]

    @property
    def part_sizes(self) -> list[int]:
        """Of the strings that the engine syncs."""
        outer = (size for layer in self.layers for size in layer.sizes[:-1])
        return [*outer, self.layers[-1].sizes.contents]


class _StoppedError(Exception):
    """Ends the building thread."""


class ArrivedStreams:
    """The engine's `Target`: the parts of all forms end to end, but for the empty ones."""

    def __init__(self, sizes: Sequence[int], scratch: Scratch) -> None:
        self._starts = list(itertools.accumulate(filter(None, sizes), initial=0))
        self.size = self._starts[-1]
        self.repaired = False
        """Whether bytes were written twice, so that those read before may have been wrong."""
        self.stopped = False
        self._scratch, self._full, self._ended = scratch, False, False
        self._changed = threading.Condition()

    def keep(self, index: int) -> bool:
        return False

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        """Without room the run still goes to its end, and its files then go the ordinary way."""
        at = self._starts[index] + offset
        with self._changed:
            self.repaired |= at < self._scratch.size
            try:
                if not self._full:
                    self._scratch.write(at, data)
            except NoRoomError:
                self._full = True
            self._changed.notify()

    def read(self, index: int, offset: int, length: int) -> bytes:
        with self._changed:
            return self._scratch.read(self._starts[index] + offset, length)

    def wait_for(self, offset: int, length: int) -> bytes:
        with self._changed:
            while self._scratch.size < offset + length:
                if self._full:
                    raise NoRoomError
                if self.stopped or self._ended:
                    raise _StoppedError
                self._changed.wait()
            return self._scratch.read(offset, length)

    def end(self) -> None:
        """No more will arrive."""
        with self._changed:
            self._ended = True
            self._changed.notify()

    def stop(self) -> None:
        with self._changed:
            self.stopped = True
            self._changed.notify()

    def check(self) -> None:
        if self.stopped:
            raise _StoppedError


class _Awaited:
    """All that will arrive, as a string whose reads wait."""

    def __init__(self, arrivals: ArrivedStreams) -> None:
        self.size, self._arrivals = arrivals.size, arrivals

    def read(self, offset: int, length: int) -> bytes:
        return self._arrivals.wait_for(offset, length)


class _RealFile:
    """One file of the batch's target, hashed as it is written."""

    def __init__(self, target: Target, number: int) -> None:
        self.digest = blake3()
        self._target, self._number = target, number

    def write(self, offset: int, data: bytes) -> None:
        self.digest.update(data)
        self._target.write(self._number, offset, data)

    def read(self, offset: int, length: int) -> bytes:
        try:
            return self._target.read(self._number, offset, length)
        except FileError as error:  # the ordinary way knows whether this stops other files too
            raise MisfitError from error


class Builder:
    """Within its block, only its own thread uses `target`."""

    def __init__(self, blueprints: Sequence[Blueprint], target: Target) -> None:
        self._blueprints, self._target = blueprints, target
        self._stack = contextlib.ExitStack()
        sizes = [size for blueprint in blueprints for size in blueprint.part_sizes]
        self.arrivals = ArrivedStreams(sizes, self._stack.enter_context(Scratch()))

    def __enter__(self) -> Self:
        pool = concurrent.futures.ThreadPoolExecutor(1, "gcsync-packer")
        self._stack.enter_context(pool)
        self._stack.callback(self.arrivals.stop)
        self._building = pool.submit(self._build_all, self.arrivals.check)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            if kind is not None and issubclass(kind, LinkError):
                self.arrivals.end()
                concurrent.futures.wait([self._building], _GRACE_SECONDS)

    def finish(self, tick: Tick) -> list[bool]:
        """Once all has arrived: for each file, whether it is the sender's."""
        if self.arrivals.repaired:
            self.arrivals.stop()
        while concurrent.futures.wait([self._building], _PATIENCE).not_done:
            tick()
        return self._build_all(tick) if self.arrivals.repaired else self._building.result()

    def _build_all(self, tick: Tick) -> list[bool]:
        arrived, at, built = _Awaited(self.arrivals), 0, []
        for blueprint in self._blueprints:
            parts: list[String] = []
            for size in blueprint.part_sizes:
                parts.append(Window(arrived, at, size))
                at += size
            file = _RealFile(self._target, blueprint.number)
            try:
                _close(blueprint.layers, parts, file, blueprint.size, tick)
                built.append(file.digest.digest() == blueprint.digest)
            except (MisfitError, NoRoomError, PackerError):
                built.append(False)
        return built


def _close(
    layers: Sequence[Layer], parts: Sequence[String], output: WritableString, size: int, tick: Tick
) -> None:
    """Close the outermost layer, after making its contents from those inside it."""
    (layer, *inner), (script, asides, recipes, *rest) = layers, parts
    with Scratch() as made:
        if inner:
            _close(inner, rest, made, layer.sizes.contents, tick)
        form = Form(script, asides, recipes, made if inner else rest[0])
        close_file(form, layer.known, layer.streams, output, size, tick)
