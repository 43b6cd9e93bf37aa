"""Holds the far end of a `gcsync rsync` pull to what the command line asks of it.

It is the far end that expands the sources and applies the filters, and so it names what lands.
"""

import functools
from collections.abc import Iterable, Iterator

from gcsync.errors import ProtocolError
from gcsync.files.disk.names import ancestors, quoted
from gcsync.files.listing.choice.chooser import from_destination, rules_of
from gcsync.files.listing.choice.findings import SourceFindings
from gcsync.files.listing.choice.sources import fits, is_wild, unexpanded_sources
from gcsync.files.listing.entries import BASE, Listing
from gcsync.settings import AllSettings


class Asked:
    """Paths start at the destination, whose own is empty. The checks raise `ProtocolError`."""

    def __init__(self, settings: AllSettings) -> None:
        self._rules = rules_of(settings)
        self._places: set[bytes] = set()
        self._ways: set[bytes] = set()
        self._patterns: list[list[bytes]] = []
        self._is_unknown = False
        for source in unexpanded_sources(settings):
            if source is None:
                self._is_unknown = True
            elif settings.files_from is None and is_wild(source.path):
                self._patterns.append(source.path.split(b"/"))
            else:
                self._places.add(source.path)
                self._ways.update(ancestors(source.path))
            if source is not None and source.with_base:
                self._ways.add(b"")

    def check_findings(self, found: SourceFindings) -> None:
        """Before the far end learns anything of what is here."""
        for typed in (
            () if self._is_unknown else found.roots if found.named is None else found.named
        ):
            if not self._is_source(path := from_destination(typed.removesuffix(b"/"))):
                raise _unasked(path)

    def check_entries(self, source: Listing, indices: Iterable[int]) -> None:
        """Of those that are to be made or changed."""

        @functools.cache
        def is_in_a_source(index: int) -> bool:
            if index == BASE:
                return b"" in self._places
            path, is_folder = from_destination(source.path(index)), index in source.folders
            inside = is_in_a_source(source.parents[index]) or self._is_source(path)
            wanted = inside and not (path and self._rules.hides(path, is_folder))
            if not (wanted or (is_folder and self._leads_on(path))):
                raise _unasked(path)
            return inside

        for index in () if self._is_unknown else indices:
            is_in_a_source(index)

    def _is_source(self, path: bytes) -> bool:
        return path in self._places or 0 in self._steps_left(path)

    def _leads_on(self, path: bytes) -> bool:
        """Such a folder is made for a source below it, whatever the filters say."""
        return path in self._ways or any(left > 0 for left in self._steps_left(path))

    def _steps_left(self, path: bytes) -> Iterator[int]:
        """Of each source with wildcards that starts like `path`."""
        steps = path.split(b"/")
        for pattern in self._patterns if path else ():
            if all(map(fits, steps, pattern)):
                yield len(pattern) - len(steps)


def _unasked(path: bytes) -> ProtocolError:
    what = quoted(path) if path else "a folder's contents"
    return ProtocolError(f"The far end offered {what}, which was not asked for or is excluded.")
