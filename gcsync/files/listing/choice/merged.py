"""Several sources seen as one tree, as rsync lays them over each other in the destination.

Each path of the transfer has one or more origins: real entries that would land there. Folders of
one path are merged, and take the attributes of the first. A folder wins over any other entry, and
among those the first source wins. With `a/ b/`, say, the path `lib` has the origins `a/lib` and
`b/lib`. Only paths that need it are recorded: below a lone folder all is as it stands on disk.
"""

import enum
import errno
import os
import stat
from collections.abc import Callable, Iterable
from typing import NamedTuple

from gcsync.files.disk.names import ancestors, join, reason, split
from gcsync.files.listing.choice.sources import SourcePath, is_wild
from gcsync.files.listing.filters import RsyncRules, TreeRules, read_merge_file
from gcsync.files.listing.filters.rsync import SENDER
from gcsync.files.listing.filters.rsync_syntax import EXCLUDE, FilterRule

_KEPT_RULES = 64  # sources whose merge files stay in memory; --files-from may name millions


class Reach(enum.IntEnum):
    """How much of a folder is listed."""

    ITSELF = 0
    CHILDREN = 1
    ALL = 2


class Origin(NamedTuple):
    rank: int
    """The place of its source on the command line."""
    real: bytes
    reach: Reach
    leads_on: bool = False
    """A path goes through it, so a symlink here stands for the folder that it leads to."""


OnRule = Callable[[bytes, bool, FilterRule], None]
"""Is told of a path, whether that is a folder, and the filter rule that decided about it."""


class ListingOptions(NamedTuple):
    recursive: bool
    dirs: bool
    rules: RsyncRules
    follows: Callable[[bytes, bytes], bool]
    """Whether the symlink at a path of the transfer, and a real one, stands for its target."""
    may_be_lost_folder: Callable[[bytes, bytes], bool]
    """Whether such a symlink leads nowhere, and would be followed if it led to a folder."""
    on_rule: OnRule | None


class MergedSources:
    """Paths start at the destination, whose own is empty."""

    def __init__(self, sources: Iterable[SourcePath], options: ListingOptions) -> None:
        self.missing: dict[bytes, str] = {}
        """The sources that cannot be read, and why."""
        self.vanished: set[bytes] = set()
        """Those of them that do not exist."""
        self.unentered: list[bytes] = []
        """The folders that were named, where none was asked for."""
        self.count = 0
        """Of the sources that are listed."""
        self.extents: dict[bytes, bool] = {}
        """Where each lands, and whether what is below that place counts too."""
        self.landed: dict[bytes, bytes] = {}
        """Where each lands, by its real path."""
        self.unfilled: set[bytes] = set()
        """Where missing sources would have landed, if another source may make that look deleted."""
        self._options = options
        self._sources = list(sources)
        self._rules: dict[int, TreeRules] = {}
        """Those of the sources that were used last, by rank."""
        self._named: dict[bytes, dict[bytes, list[Origin]]] = {}
        self._origins: dict[bytes, list[Origin]] = {b"": []}
        self._has_one_base = len({source.base for source in self._sources}) == 1
        bases: dict[bytes, bytes] = {}
        for rank, source in enumerate(self._sources):
            try:
                if source.base not in bases:
                    bases[source.base] = os.path.realpath(source.base, strict=True)
                self._add(rank, source, bases[source.base])
            except OSError as error:
                self._miss(source, error)

    @property
    def root(self) -> bytes | None:
        """The folder whose attributes the destination gets, if there is one."""
        return next((origin.real for origin in self._origins[b""]), None)

    def is_named(self, path: bytes) -> bool:
        """Whether a source is there or on the way. Filters have had their say on those."""
        folder, name = split(path)
        return name in self._named.get(folder, ())

    def is_whole(self, folder: bytes) -> bool:
        """Whether all that the folder holds is listed, so that anything else may be deleted."""
        return folder not in self._origins or any(o.reach for o in self._origins[folder])

    def hides(self, path: bytes, is_folder: bool) -> bool:
        """Whether the filters leave out an entry of a folder that is being listed."""
        if path in self._origins:  # `children` has judged it
            return False
        return self._hides(self._rank_of(path), path, is_folder)

    def base_of(self, path: bytes) -> bytes:
        """Return the folder, as it was typed, in which a listed entry's source starts."""
        while path and path not in self._origins:
            path = split(path)[0]
        return next((self._sources[origin.rank].base for origin in self._origins[path]), b".")

    def children(self, folder: bytes) -> dict[bytes, Origin | None] | None:
        """Each name with its origin, unless that lies in the folder's first and needs no note.

        None if that goes for the whole folder. Ask for parents first. Raises `OSError`.
        """
        origins, named = self._origins.get(folder), self._named.get(folder, {})
        if origins is None or (not named and [o.reach for o in origins] == [Reach.ALL]):
            if self._options.rules.need_a_tree:
                self._rules_of(self._rank_of(folder)).enter(folder)
            return None
        found = {name: list(own) for name, own in named.items()}
        for origin in origins:
            reach = Reach.ALL if origin.reach == Reach.ALL else Reach.ITSELF
            for name in _names_in(origin.real) if origin.reach else ():
                real = os.path.join(origin.real, name)
                if not self._is_hidden(origin.rank, join(folder, name), real):
                    found.setdefault(name, []).append(Origin(origin.rank, real, reach))
        children: dict[bytes, Origin | None] = {}
        for name in sorted(found):
            first = self._settle(join(folder, name), found[name])
            in_place = origins and first.real == os.path.join(origins[0].real, name)
            children[name] = None if in_place and not first.leads_on else first
        return children

    def _add(self, rank: int, source: SourcePath, base: bytes) -> None:
        options, path = self._options, source.path
        real = os.path.join(base, path) if path else base
        if source.with_base and path and not (self.root or self._hides(rank, b".", True)):
            self._origins[b""].append(Origin(rank, base, Reach.ITSELF))
        is_folder = self._is_folder(path, real + b"/" * source.contents)
        if path and self._hides(rank, path, is_folder):
            return
        if is_folder and not (options.recursive or options.dirs):
            self.unentered.append(path or b".")
            return
        self.count += 1
        self.landed[os.path.realpath(real) if source.contents else real] = path
        reach = Reach.ALL if options.recursive else Reach(source.contents)
        self.extents[path] = self.extents.get(path) or bool(reach) or not is_folder
        origin = Origin(rank, real, reach, source.contents)
        while path:
            path, name = split(path)
            origins = self._named.setdefault(path, {}).setdefault(name, [])
            if origin.reach or not origins or origins[-1][1:] != origin[1:]:
                origins.append(origin)
            origin = Origin(rank, os.path.dirname(origin.real), Reach.ITSELF, leads_on=True)
        if not source.path:
            self._origins[b""].append(origin)

    def _miss(self, source: SourcePath, error: OSError) -> None:
        shown = os.path.normpath(os.path.join(source.base, source.path))
        self.missing[shown] = reason(error)
        if error.errno == errno.ENOENT:
            self.vanished.add(shown)
        # What is missing below the only base is missing from all sources, unless a link hides it.
        steps = (os.path.join(source.base, step) for step in (source.path, *ancestors(source.path)))
        is_below_the_base = source.path and self._has_one_base and error.errno == errno.ENOENT
        if not is_below_the_base or any(map(os.path.islink, steps)):
            self.unfilled.add(self._landing(source.path))

    def _landing(self, path: bytes) -> bytes:
        """A wildcard that has matched nothing might have brought any name into its folder."""
        folder = path
        while is_wild(folder):
            folder = split(folder)[0]
        return folder if folder or not all(source.path for source in self._sources) else path

    def _settle(self, path: bytes, origins: list[Origin]) -> Origin:
        if len(origins) > 1:
            origins.sort(key=lambda origin: origin.rank)
            origins = [o for o in origins if self._merges(path, o)] or origins[:1]
        self._origins[path] = origins
        return origins[0]

    def _merges(self, path: bytes, origin: Origin) -> bool:
        """What cannot be looked at may be a folder, so it stays for the scan to report."""
        try:
            return origin.leads_on or self._is_folder(path, origin.real)
        except OSError:
            return True

    def _is_hidden(self, rank: int, path: bytes, real: bytes) -> bool:
        if not self._options.rules:
            return False
        try:
            is_folder = self._is_folder(path, real)
        except OSError:  # the scan reports that, unless the entry is hidden
            is_folder = False
        return self._hides(rank, path, is_folder)

    def _hides(self, rank: int, path: bytes, is_folder: bool) -> bool:
        if not self._options.rules:
            return False
        rule = self._rules_of(rank).deciding_rule(path, is_folder)
        if rule and self._options.on_rule:
            self._options.on_rule(path, is_folder, rule)
        return rule is not None and rule.kind == EXCLUDE

    def _rank_of(self, path: bytes) -> int:
        """The source from which an entry comes, if it lies below a folder that has one origin."""
        if len(self._sources) == 1 or not self._options.rules.need_a_tree:
            return 0
        while path not in self._origins:
            path = split(path)[0]
        return self._origins[path][0].rank

    def _rules_of(self, rank: int) -> TreeRules:
        if rank not in self._rules:
            if len(self._rules) == _KEPT_RULES:
                self._rules.clear()
            source, rules = self._sources[rank], self._options.rules
            root = os.path.abspath(source.base)
            self._rules[rank] = TreeRules(rules, SENDER, root, read_merge_file, source.path)
        return self._rules[rank]

    def _is_folder(self, path: bytes, real: bytes) -> bool:
        mode = os.lstat(real).st_mode
        if stat.S_ISLNK(mode) and self._options.may_be_lost_folder(path, real):
            self.unfilled.add(path)
        if stat.S_ISLNK(mode) and self._options.follows(path, real):
            mode = os.stat(real).st_mode
        return stat.S_ISDIR(mode)


def _names_in(real: bytes) -> list[bytes]:
    if os.path.islink(real) and not os.path.exists(
        real
    ):  # unlike a vanished file, this is an error
        raise OSError(errno.EINVAL, "in one of the sources it is a symlink that points to nothing")
    return os.listdir(real)
