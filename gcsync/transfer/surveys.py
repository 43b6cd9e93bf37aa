"""What `gcsync rsync` asks of the far end before its request, with the capability OPTIONS.

rsync's rules make the destination depend on what the sources and the destination turn out to be.
"""

import dataclasses
import os
import stat

import msgpack

from gcsync.errors import ProtocolError, UsageError
from gcsync.files.disk import partials
from gcsync.files.disk.names import ITSELF, is_name, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.choice.findings import SourceFindings
from gcsync.protocol.codec import Message
from gcsync.protocol.transfer import MAX_OPTIONS_BYTES, MAX_PATH_BYTES, MAX_SOURCES
from gcsync.transfer.messages import pack, require, unpack


class Survey(Message):
    """Client: what is at `destination`? Without one: what are the sources of my settings?"""

    KIND = 14
    destination: bytes = b""
    count: bool = False
    """Tell whether the sources come to one entry or to more."""

    def __post_init__(self) -> None:
        path = self.destination
        require(len(path) <= MAX_PATH_BYTES and b"\0" not in path, "an impossible path")


class SurveyedPath(Message):
    """Server: the destination after a shell's expansions, and how many of its steps are missing."""

    KIND = 15
    path: bytes
    missing: int = 0
    is_folder: bool = False
    """Whether the last step that exists is one."""

    def __post_init__(self) -> None:
        require(len(self.path) <= MAX_PATH_BYTES and b"\0" not in self.path, "an impossible path")

    @classmethod
    def at(cls, path: bytes, tree: Tree | None = None) -> "SurveyedPath":
        """Of a path in `tree`, or without one of any path on this machine."""
        way, missing = path.rstrip(b"/") or path, 0
        while way:
            try:
                status = os.stat(way) if tree is None else tree.status(way)
                return cls(path, missing, stat.S_ISDIR(status.st_mode))
            except (FileNotFoundError, NotADirectoryError):
                if tree is None and os.path.islink(way):  # to nothing
                    return cls(path, missing)
                missing += split(way)[1] != ITSELF
                way = os.path.dirname(way)
        return cls(path, missing, is_folder=True)


class Findings(Message):
    """Server: the fields of `SourceFindings` as a compressed msgpack array. Its listing follows."""

    KIND = 66
    packed: bytes

    @classmethod
    def of(cls, findings: SourceFindings) -> "Findings":
        table = msgpack.packb(dataclasses.astuple(findings))
        if len(table) > MAX_OPTIONS_BYTES:
            raise UsageError(f"The sources' paths may hold {MAX_OPTIONS_BYTES >> 20} MiB at most.")
        return cls(pack(table))

    def read(self) -> SourceFindings:
        data = unpack(self.packed, MAX_OPTIONS_BYTES)
        try:
            fields = msgpack.unpackb(data, max_map_len=0, max_ext_len=0, max_str_len=0)
            found = SourceFindings(*fields)
            lists = [found.roots, found.named or [], found.unentered, *found.missing]
            valid = all(type(row) is list and {bytes} >= set(map(type, row)) for row in lists)
            valid &= found.entries in (0, 1, 2) and all(len(row) == 2 for row in found.missing)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise ProtocolError("The peer sent findings that cannot be read.") from error
        require(valid and 0 < len(found.roots) <= MAX_SOURCES, "malformed findings")
        is_nothing = (found.roots, found.named) == ([ITSELF], [])
        require(bool(found.entries) or is_nothing, "malformed findings")
        named = all(is_name(root) and not partials.is_partial(root) for root in found.roots)
        distinct = len(set(found.roots)) == len(found.roots)
        require(found.roots == [ITSELF] or (named and distinct), "names that no sources can have")
        return found


SURVEY_MESSAGES: tuple[type[Message], ...] = (Survey, SurveyedPath, Findings)
