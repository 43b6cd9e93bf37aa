"""tar and ar compress nothing, but their members may be compressed files.

A container image is a tar file of gzip layers, and a Debian package an ar file of two compressed
tar files.
"""

import re
from collections.abc import Iterator

from gcsync.archives.strings import String, Tick, Window

HEAD_BYTES = _TAR_BLOCK_BYTES = 512
_TAR_SIGNATURE, _TAR_SIGNATURE_AT = b"ustar", 257
_TAR_SIZE = slice(124, 136)
_OCTAL = re.compile(rb" *([0-7]+)")
_BINARY_SIZE = 0x80  # GNU tar's first byte of a size of 8 GiB or more
_AR_SIGNATURE = b"!<arch>\n"
_AR_HEADER_BYTES = 60
# BSD's ar puts a long name in front of the data, and gives its length after "#1/".
_AR_HEADER = re.compile(rb"(?=#1/(\d+)|).{48}(?=(\d{1,10})).{10}`\n", re.DOTALL)
_MAX_DEPTH = 3  # of containers that lie directly inside one another


def is_container(head: bytes) -> bool:
    """Judge a file by its first `HEAD_BYTES`."""
    return _is_tar_header(head) or head.startswith(_AR_SIGNATURE)


def leaves(file: String, tick: Tick, depth: int = _MAX_DEPTH) -> Iterator[tuple[int, int]]:
    """Yield the start and size of each member, going into members that are containers too.

    A file that is no container is its own only member.
    """
    head = file.read(0, min(HEAD_BYTES, file.size))
    if not depth or not is_container(head):
        yield 0, file.size
        return
    for start, stated_size in _tar_members(file) if _is_tar_header(head) else _ar_members(file):
        tick()
        member = Window(file, start, min(stated_size, file.size - start))
        yield from ((start + at, size) for at, size in leaves(member, tick, depth - 1))


def _is_tar_header(block: bytes) -> bool:
    return len(block) == _TAR_BLOCK_BYTES and block.startswith(_TAR_SIGNATURE, _TAR_SIGNATURE_AT)


def _tar_members(file: String) -> Iterator[tuple[int, int]]:
    at = 0
    while at + _TAR_BLOCK_BYTES <= file.size:
        if not _is_tar_header(header := file.read(at, _TAR_BLOCK_BYTES)):
            return
        field = header[_TAR_SIZE]
        if field[0] == _BINARY_SIZE:
            size = int.from_bytes(field[1:])
        elif digits := _OCTAL.match(field):
            size = int(digits[1], 8)
        else:
            return
        yield at + _TAR_BLOCK_BYTES, size
        at += _TAR_BLOCK_BYTES + size + -size % _TAR_BLOCK_BYTES


def _ar_members(file: String) -> Iterator[tuple[int, int]]:
    at = len(_AR_SIGNATURE)
    while (start := at + _AR_HEADER_BYTES) <= file.size:
        if not (header := _AR_HEADER.match(file.read(at, _AR_HEADER_BYTES))):
            return
        size = int(header[2])
        name_bytes = min(int(header[1] or 0), size, file.size - start)
        yield start + name_bytes, size - name_bytes
        at = start + size + size % 2
