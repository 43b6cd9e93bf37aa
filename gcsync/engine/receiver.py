"""The side that holds the old string."""

from collections.abc import Sequence

from blake3 import blake3

from gcsync.engine.messages import Digest, Literals, Opening, Verdict
from gcsync.engine.ports import Source, Stats, Target
from gcsync.errors import ProtocolError
from gcsync.messages import Message


class Receiver:
    """Builds files of the given `sizes` in `target`.

    `bases` gives, for each file, the (offset, length) of its old version in `old`, with length
    0 where it has none. All of `old` is searched for content that moved.
    """

    def __init__(
        self,
        old: Source,
        sizes: Sequence[int],
        bases: Sequence[tuple[int, int]],
        target: Target,
        seed: int,
    ) -> None:
        self.stats = Stats()
        self.done = False
        self._sizes, self._target, self._hash = sizes, target, blake3()
        self._index = self._offset = 0
        self._out: Message | None = Opening(old.size)

    def poll(self) -> Message | None:
        out, self._out = self._out, None
        self.done |= isinstance(out, Verdict)
        return out

    def receive(self, message: Message) -> None:
        if isinstance(message, Literals):
            self._hash.update(message.data)
            view = memoryview(message.data)
            while view:
                take = min(len(view), self._sizes[self._index] - self._offset)
                if take:
                    self._target.write(self._index, self._offset, view[:take])
                view, self._offset = view[take:], self._offset + take
                if self._offset == self._sizes[self._index]:
                    self._index, self._offset = self._index + 1, 0
        elif message == Digest(self._hash.digest()):
            self._out = Verdict(True)
        else:
            raise ProtocolError("The result differs from the sender's file.")
