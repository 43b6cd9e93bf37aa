"""Finds what the receiver must leave alone, whatever the sender lists."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator

from gcsync.files.disk.names import ITSELF, ancestors, folded, join, quoted
from gcsync.files.disk.places import links_on_the_way
from gcsync.files.listing.choice.chooser import from_destination
from gcsync.files.listing.entries import BASE, FILE, FOLDER, LINK, Listing
from gcsync.files.plan import overlap
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.deletions import Protection
from gcsync.files.state_folder import state_folder
from gcsync.files.update.destination import Destination
from gcsync.files.update.destination_rules import DestinationRules
from gcsync.net.store import config_folder
from gcsync.protocol.transfer import MAX_SAMPLE_PATHS
from gcsync.transfer.roles.request import Request
from gcsync.transfer.roles.suppliers import SourceFacts


class Protector:
    """`facts_of` asks the sender, which takes a round trip."""

    def __init__(
        self,
        destination: Destination,
        request: Request,
        comparison: Comparison,
        facts_of: Callable[[Listing], SourceFacts | None],
    ) -> None:
        self._destination, self._request, self._comparison = destination, request, comparison
        self._facts_of, self._existing = facts_of, comparison.existing
        self._spellings: dict[int, dict[bytes | str, int]] = {}

    def protection(
        self,
        skipped: Callable[[], Collection[bytes]],
        notify: Callable[[str], None],
        rules: DestinationRules,
    ) -> Protection:
        destination, request, settings = self._destination, self._request, self._request.settings
        paths, sources = set[bytes](), self._sources_inside().union(self._targets_of_links())
        if settings.delete or settings.force:
            for path in skipped():
                paths.update((path, ITSELF + b"/" + path))
            own = (config_folder(), state_folder()) if destination.trusted else ()
            for path in *map(os.fsencode, own), *request.protected:
                paths.update(self._as_listed(destination.spellings(path)))
            paths.update(self._kept_folders())
            paths.discard(ITSELF)
            paths.update(self._as_listed(self._reached_by_links()))
            paths.update(self._comparison.scan.spared)
            paths.update(spared := self._sources_to_spare(sources))
            for path in spared[:MAX_SAMPLE_PATHS]:
                shown = quoted(path.removeprefix(ITSELF + b"/"))
                notify(f"Spared {shown}, which is the source itself.")
        without_git = settings.gitignore and not settings.two_way  # a sync has chosen already
        exclude = b".git\n" * without_git + request.exclude
        return Protection(
            destination.guard,
            exclude,
            frozenset(paths),
            request.deletable,
            frozenset(sources),
            rules.protect,
        )

    def _kept_folders(self) -> Iterator[bytes]:
        """Yield the folders of backups and snapshots, and extraneous ones above: `old/monday`."""
        settings = self._request.settings
        for folder in *settings.link_dest, *filter(None, [settings.backup_dir, settings.temp_dir]):
            paths = self._destination.spellings(os.fsencode(folder))
            yield from self._as_listed(paths)
            above = {self._find(step) for path in paths for step in ancestors(path)}
            yield from map(
                self._existing.path, set(self._comparison.extraneous).intersection(above)
            )

    def _reached_by_links(self) -> Iterator[bytes]:
        """A followed symlink may give a folder two names: what one lacks, the other may need."""
        destination, source = self._destination, self._comparison.source
        start = ITSELF if source.names[0] == ITSELF else b""
        links = set(map(from_destination, destination.tree.followed))
        for link in (b"", *links) if links else ():
            real = join(destination.real_path, link)
            others = set(destination.paths_to(os.path.realpath(real))) - {link}
            if any(not path or source.find(join(start, path)) is not None for path in others):
                others.add(link)
            passed = {
                path for step in links_on_the_way(real) for path in destination.paths_to(step)
            }
            yield from (join(start, path) for path in others | (passed - links))

    def _sources_inside(self) -> set[bytes]:
        """Find the sources that lie in the destination. A peer may be this very machine."""
        comparison, local = self._comparison, self._request.local
        if local is not None:
            return set(self._as_listed(local.inside()))
        twins = overlap.twins(comparison)
        facts = self._facts_of(comparison.source) if twins else None
        return set(overlap.sources_among(comparison, twins, facts.inodes) if facts else ())

    def _targets_of_links(self) -> Iterator[bytes]:
        """Yield the entries that a symlink of the source points to, and would replace.

        Such an entry is the source's own content, as after a move that left a link behind.
        """
        comparison, source, local = self._comparison, self._comparison.source, self._request.local
        for index, note in source.notes.items():
            if source.kind(index) != LINK or comparison.same_content(index):
                continue
            path, old_kind = source.path(index), comparison.counterpart_kind(index)
            if old_kind in (FILE, FOLDER):
                if self._destination.holds(path, local.path_of(path) if local else note):
                    yield path
            elif old_kind == LINK and local and os.path.exists(link := local.path_of(path)):
                place = os.path.normpath(self._destination.real_path_of(path))
                if place in links_on_the_way(link):
                    yield path

    def _sources_to_spare(self, certain: set[bytes]) -> list[bytes]:
        """To hold back a deletion, a suspicion is enough."""
        comparison, local = self._comparison, self._request.local
        paths = certain.union(self._as_listed(local.linked() if local else ()))
        paths.update(local.hidden(comparison) if local else ())
        if suspects := overlap.suspects(comparison):
            facts = self._facts_of(comparison.source)
            paths.update(overlap.sources_among(comparison, suspects, facts and facts.inodes))
        return sorted(path for path in paths if self._find(path) is not None)

    def _as_listed(self, paths: Iterable[bytes]) -> Iterator[bytes]:
        for path in paths:
            yield path if (index := self._find(path)) is None else self._existing.path(index)

    def _find(self, path: bytes) -> int | None:
        """Find the existing entry for a typed path, which may differ from it in case."""
        index = BASE
        for name in path.split(b"/"):
            children = self._children(index)
            if (child := children.get(name, children.get(folded(name)))) is None:
                return None
            index = child
        return index

    def _children(self, folder: int) -> dict[bytes | str, int]:
        """Index the entries of a folder by their names, both as they are and in folded case."""
        if folder not in self._spellings:
            names, folders = self._existing.names, self._existing.folders
            children = folders[folder].children if folder in folders else ()
            self._spellings[folder] = {
                key: child for child in children for key in (names[child], folded(names[child]))
            }
        return self._spellings[folder]
