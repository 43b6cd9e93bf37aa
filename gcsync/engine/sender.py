"""The side that holds the new string."""

from collections.abc import Sequence

from blake3 import blake3

from gcsync.engine.messages import Digest, Literals, Opening
from gcsync.engine.options import Options
from gcsync.engine.ports import Source, Stats
from gcsync.messages import Message


class Sender:
    """Sends `new`: files of the given `sizes`, end to end. Both sides use one 64-bit `seed`."""

    def __init__(self, new: Source, sizes: Sequence[int], options: Options, seed: int) -> None:
        self.stats = Stats()
        self.done = False
        self._new, self._hash, self._talking = new, blake3(), False

    def poll(self) -> Message | None:
        if not self._talking:
            return None
        at = self.stats.built_bytes
        if at == self._new.size:
            self._talking = False
            return Digest(self._hash.digest())
        data = self._new.read(at, min(1 << 20, self._new.size - at))
        self._hash.update(data)
        self.stats.built_bytes = self.stats.literal_bytes = at + len(data)
        return Literals(data)

    def receive(self, message: Message) -> None:
        self._talking = isinstance(message, Opening)
        self.done = not self._talking
