"""What each side states inside the handshake, and how each version of the protocol packs it."""

import struct

from gcsync.errors import ProtocolError
from gcsync.protocol.versions import ALL, NONE, Capability
from gcsync.values import value

TIMEOUT_TICKS = 10  # in a second


@value
class StatementLayout:
    """The fixed fields of one version. From version 2 on, capabilities follow them."""

    answer: struct.Struct
    confirmation: struct.Struct
    largest: int
    """The most that a timeout or a round trip can count."""
    round_trip_ticks: int
    """In a second."""

    def timeout(self, seconds: float) -> int:
        return round(min(seconds * TIMEOUT_TICKS, self.largest))


_FIRST = StatementLayout(struct.Struct(">BH"), struct.Struct(">HHI"), 0xFFFF, 1000)
_SECOND = StatementLayout(struct.Struct(">BI"), struct.Struct(">III"), 0xFFFFFFFF, 1_000_000)


def layout(version: int) -> StatementLayout:
    return _FIRST if version == 1 else _SECOND


@value
class Answer:
    """The server's statement."""

    version: int
    timeout: float
    capabilities: Capability = NONE
    capability_bytes: int = 0
    """The width of the capabilities, here and in the confirmation."""

    @classmethod
    def of(cls, version: int, timeout: float, capabilities: Capability) -> "Answer":
        if version == 1:
            return cls(version, timeout)
        return cls(version, timeout, capabilities, (capabilities.value.bit_length() + 7) // 8)

    def pack(self) -> bytes:
        fields = layout(self.version)
        fixed = fields.answer.pack(self.version, fields.timeout(self.timeout))
        return fixed + self.capabilities.value.to_bytes(self.capability_bytes)

    @classmethod
    def unpack(cls, payload: bytes) -> "Answer":
        fixed = layout(payload[0] if payload else 0).answer
        rest = payload[fixed.size :]
        if len(payload) < fixed.size or (payload[0] == 1 and rest):
            raise ProtocolError("The server's answer in the handshake has the wrong length.")
        version, timeout = fixed.unpack_from(payload)
        return cls(version, timeout / TIMEOUT_TICKS, _known(rest), len(rest))

    @property
    def confirmation_bytes(self) -> int:
        return layout(self.version).confirmation.size + self.capability_bytes


@value
class Confirmation:
    """The client's statement, which is laid out as the server's answer decides."""

    timeout: float
    round_trip: float
    bwlimit: int
    capabilities: Capability

    def pack(self, answer: Answer) -> bytes:
        fields = layout(answer.version)
        fixed = fields.confirmation.pack(
            fields.timeout(self.timeout),
            min(round(self.round_trip * fields.round_trip_ticks), fields.largest),
            int(min(self.bwlimit, 0xFFFFFFFF)),
        )
        common = self.capabilities & answer.capabilities
        return fixed + common.value.to_bytes(answer.capability_bytes)

    @classmethod
    def unpack(cls, payload: bytes, answer: Answer) -> "Confirmation":
        """`payload` has `answer.confirmation_bytes` bytes."""
        fields = layout(answer.version)
        timeout, round_trip, bwlimit = fields.confirmation.unpack_from(payload)
        common = _known(payload[fields.confirmation.size :]) & answer.capabilities
        return cls(timeout / TIMEOUT_TICKS, round_trip / fields.round_trip_ticks, bwlimit, common)


def _known(bits: bytes) -> Capability:
    """A later gcsync may state capabilities that this one has never heard of."""
    return Capability(int.from_bytes(bits) & ALL.value)
