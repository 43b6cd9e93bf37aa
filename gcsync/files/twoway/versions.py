"""What a path holds, in a form that can be compared across machines and across time.

A side of a sync is a `Listing` with digests. Most of its entries equal those of the other side, so
only the few that differ are ever taken out of its columns and made into an `EntryVersion`.
"""

import bisect
import operator
from array import array
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from gcsync.files.disk.names import join, split
from gcsync.files.listing.entries import BASE, FILE, FOLDER, KIND_BITS, Listing
from gcsync.protocol.sync import VERSION_DIGEST_BYTES

_WIDTH = VERSION_DIGEST_BYTES
_NO_DIGEST = bytes(_WIDTH)


class EntryVersion(NamedTuple):
    mode: int
    """The kind and the permissions."""
    size: int = 0
    time: int = 0
    """A file's mtime. It is carried like a mode, and never compared for which is later."""
    content: bytes = b""
    """A file's digest, a link's target, or the lines of a folder's ignore files."""

    @property
    def kind(self) -> int:
        return self.mode & KIND_BITS


UNKNOWN = EntryVersion(0)
"""Something that could not be read, or is never synced. It and all below it are left alone."""

Versions = dict[bytes, EntryVersion]
"""Some entries of a tree, by path."""


def is_folder(version: EntryVersion | None) -> bool:
    return version is not None and version.kind == FOLDER


def same_content(one: EntryVersion | None, other: EntryVersion | None) -> bool:
    """Whether two versions differ at most in mode and time. Any two folders do."""
    if one is None or other is None:
        return one is other
    return one.kind == other.kind and (one.kind == FOLDER or one.content == other.content)


def in_order(paths: Iterable[bytes]) -> list[bytes]:
    """Depth first and by name, so that all that a folder holds follows it at once."""
    return sorted(paths, key=lambda path: path.replace(b"/", b"\0"))


def fields_in(listing: Listing, span: range) -> Iterator[tuple[bytes, int, int, int, bytes]]:
    """Yield the name and the fields of the version of each entry in a range."""
    part = slice(span.start, span.stop)
    digests = bytes(listing.digests[span.start * _WIDTH : span.stop * _WIDTH])
    columns = listing.names[part], listing.modes[part], listing.sizes[part], listing.times[part]
    for number, (name, mode, size, time) in enumerate(zip(*columns, strict=True)):
        if mode & KIND_BITS == FILE:
            yield name, mode, size, time, digests[number * _WIDTH : (number + 1) * _WIDTH]
        else:
            yield name, mode, 0, 0, listing.note(span.start + number)


def are_equal(one: Listing, span: range, other: Listing, other_span: range) -> bool:
    """Return whether two ranges of entries have the same names and versions."""
    pairs = fields_in(one, span), fields_in(other, other_span)
    return len(span) == len(other_span) and all(map(operator.eq, *pairs))


def versions_in(listing: Listing, folder: bytes, span: range) -> Versions:
    """Return the children of a folder, which lie in `span`."""
    prefix = folder and folder + b"/"
    return {prefix + row[0]: EntryVersion(*row[1:]) for row in fields_in(listing, span)}


def version_at(listing: Listing, path: bytes) -> EntryVersion | None:
    if (index := listing.find(path)) is None:
        return None
    return EntryVersion(*next(fields_in(listing, range(index, index + 1)))[1:])


def spans_of(listing: Listing) -> dict[bytes, range]:
    """Return where the children of each folder lie. The synced folder is the child of `b""`."""
    return dict(listing.folders.values())


def listing_of(
    versions: Mapping[bytes, EntryVersion], rest: Listing | None = None, but: Iterable[bytes] = ()
) -> Listing:
    """Make a listing from versions. An entry whose folder is not among them is left out.

    A folder that has no children in `versions` gets those that it has in `rest`, unless it is one
    of `but`.
    """
    given: dict[bytes, list[tuple[bytes, EntryVersion]]] = {folder: [] for folder in but}
    for path, version in versions.items():
        folder, name = split(path)
        given.setdefault(folder, []).append((name, version))
    new, old, waiting = Listing([]), rest or Listing([]), [(BASE, b"")]
    spans, noted = spans_of(old), sorted(old.notes)
    while waiting:
        (index, path), start = waiting.pop(), len(new)
        if path in given:
            for name, version in sorted(given.pop(path)):
                _append(new, name, version)
        else:
            _copy(old, spans.get(path, range(0)), noted, new)
        children = range(start, len(new))
        new.adopt(index, children)
        if index != BASE:
            new.sizes[index] = len(children)
        waiting += ((i, join(path, new.names[i])) for i in new.subfolders(reversed(children)))
    return new


def _append(listing: Listing, name: bytes, version: EntryVersion) -> None:
    is_file = version.kind == FILE
    if version.content and not is_file:
        listing.notes[len(listing)] = version.content
    listing.names.append(name)
    listing.modes.append(version.mode)
    listing.sizes.append(version.size)
    listing.times.append(version.time)
    listing.digests += version.content.ljust(_WIDTH, b"\0") if is_file else _NO_DIGEST


def _copy(old: Listing, span: range, noted: list[int], new: Listing) -> None:
    part, shift = slice(span.start, span.stop), len(new) - span.start
    for index in noted[
        bisect.bisect_left(noted, span.start) : bisect.bisect_left(noted, span.stop)
    ]:
        new.notes[index + shift] = old.notes[index]
    new.names += old.names[part]
    columns: tuple[tuple[array[int], array[int]], ...]
    columns = (new.modes, old.modes), (new.sizes, old.sizes), (new.times, old.times)
    for column, source in columns:
        column.extend(source[part])
    new.digests += old.digests[span.start * _WIDTH : span.stop * _WIDTH]
