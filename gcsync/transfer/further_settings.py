"""The settings that Push and Pull have no field for, with the capability OPTIONS."""

import dataclasses
import os
from typing import Any

import msgpack

from gcsync.errors import ProtocolError, UsageError
from gcsync.protocol.codec import Message
from gcsync.protocol.transfer import MAX_OPTIONS_BYTES
from gcsync.settings import LIKE_RSYNC, AllSettings, Behaviour, Role
from gcsync.text import escape
from gcsync.transfer.messages import pack, unpack

_FIELDS = {field.name: field for field in dataclasses.fields(AllSettings)}
OPTIONAL: dict[Role, set[str]] = {
    "sender": {"checksum", "dry_run", "lists_only"},
    "receiver": {"ask_before_deleting"},
}
"""What a server in each role is told if it can be, and can do without."""


class FurtherSettings(Message):
    """Client, just before its request: a msgpack map from names of settings to their values."""

    KIND = 11
    table: bytes
    packed: bool = False

    @classmethod
    def of(cls, settings: AllSettings, role: Role) -> "FurtherSettings | None":
        """For a server in `role`, or None if it needs none."""
        names = [field.name for field in settings.further(role)]
        names += sorted(name for name in OPTIONAL[role] if getattr(settings, name))
        if not names:
            return None
        table = msgpack.packb(dict(_for_the_wire(name, getattr(settings, name)) for name in names))
        if len(table) > MAX_OPTIONS_BYTES:
            raise UsageError(f"The options may hold {MAX_OPTIONS_BYTES >> 20} MiB at most.")
        packed = pack(table)
        return cls(min(table, packed, key=len), len(packed) < len(table))

    def values(self, role: Role) -> dict[str, Any]:
        """As keywords for `AllSettings`, which checks their types."""
        data = unpack(self.table, MAX_OPTIONS_BYTES) if self.packed else self.table
        try:
            table = msgpack.unpackb(data, use_list=False, max_ext_len=0)
            values = dict(_from_the_wire(name, value) for name, value in table.items())
        except (ValueError, AttributeError, TypeError, msgpack.UnpackException) as error:
            raise ProtocolError("The peer sent settings that cannot be read.") from error
        for name in values.keys() - OPTIONAL[role]:
            if name not in _FIELDS or role not in _FIELDS[name].metadata.get("roles", ()):
                raise ProtocolError(
                    f"The setting '{escape(name)}' needs a newer gcsync: upgrade gcsync on the "
                    "server."
                )
        return values


def _for_the_wire(name: str, value: object) -> tuple[str, object]:
    """Texts are paths and patterns, which need not be UTF-8. One flag stands for a behaviour."""
    if isinstance(value, Behaviour):
        assert value == LIKE_RSYNC
        return "as_rsync", True
    if isinstance(value, tuple):
        return name, [os.fsencode(item) for item in value]
    return name, os.fsencode(value) if isinstance(value, str) else value


def _from_the_wire(name: str, value: object) -> tuple[str, object]:
    if name == "as_rsync":
        return "behaviour", LIKE_RSYNC if value else Behaviour()
    if isinstance(value, tuple):
        return name, [os.fsdecode(item) if isinstance(item, bytes) else item for item in value]
    return name, os.fsdecode(value) if isinstance(value, bytes) else value
