"""A sender can learn what a base holds, so a receiver builds only on what the sender may know.

A client may read all that a server's tree reaches. A server may learn what the transfer covers at
the client, and the other members of the series that the user has named, but nothing excluded.
"""

import os
from collections.abc import Callable

from gcsync.files.disk.names import ancestors, join, split
from gcsync.files.listing.filters import IGNORE_FILE, Filter, Rules, read_rules
from gcsync.files.listing.scan import GIT_IGNORE_FILE
from gcsync.files.plan.changes import Plan
from gcsync.files.reuse.naming import are_clearly_related
from gcsync.files.state_folder import state_folder
from gcsync.files.update.destination import Destination
from gcsync.net.store import config_folder
from gcsync.transfer.roles.request import Request

_EVERYTHING = b"*"


class Exposure:
    def __init__(
        self, is_server: bool, destination: Destination, request: Request, plan: Plan
    ) -> None:
        settings = request.settings
        self._is_server, self._existing, self._source = is_server, plan.existing, plan.source
        self._is_sync = request.chosen is not None
        self._listed_only = bool(
            request.asked or settings.filters or settings.files_from or settings.one_file_system
        )
        self._destination, self._protected = destination, request.protected
        patterns = request.chosen.exclude if request.chosen else request.exclude
        command = b".git\n" * settings.gitignore + patterns
        self._ignore_files = [*[GIT_IGNORE_FILE] * settings.gitignore, IGNORE_FILE]
        self._command = Rules(command)
        self._senders_rules = _FolderRules(command, self._listed_lines)
        self._own_rules = _FolderRules(b"", self._lines_on_disk)

    def may_use(self, path: bytes, source_path: bytes, is_folder: bool) -> bool:
        """Judge an existing entry, which would have `source_path` if the source held it."""
        is_beside_the_source = b"/" not in source_path
        if self._is_sync and is_beside_the_source:
            return False
        if self._is_server or self._existing.find(path) is not None:
            return True
        if self._listed_only or self._is_secret(path):
            return False
        if is_beside_the_source:
            return not self._command.verdict(source_path, is_folder) and any(
                are_clearly_related(source_path, root) for root in self._root_names()
            )
        return not (
            self._senders_rules.exclude(source_path, is_folder)
            or self._own_rules.exclude(path, is_folder)
        )

    def _root_names(self) -> list[bytes]:
        return self._source.names[: len(self._source.roots)]

    def _is_secret(self, path: bytes) -> bool:
        own = (os.fsencode(folder) for folder in (config_folder(), state_folder()))
        secrets = {os.path.realpath(secret) for secret in (*own, *self._protected)}
        real = self._destination.real_path_of(path)
        return not secrets.isdisjoint((real, *ancestors(real)))

    def _listed_lines(self, folder: bytes) -> bytes:
        index = self._source.find(folder)
        return b"" if index is None else self._source.note(index)

    def _lines_on_disk(self, folder: bytes) -> bytes:
        lines = []
        for name in self._ignore_files:
            try:
                with self._destination.tree.opened(join(folder, name)) as (descriptor, _):
                    lines.append(read_rules(descriptor))
            except FileNotFoundError:
                continue
            except OSError:
                return _EVERYTHING
        return b"\n".join(lines)


class _FolderRules:
    """A command's patterns, and those of the ignore files that `lines_of` gives for each folder."""

    def __init__(self, command: bytes, lines_of: Callable[[bytes], bytes]) -> None:
        self._command, self._lines_of = command, lines_of
        self._filters: dict[bytes, Filter] = {}

    def exclude(self, path: bytes, is_folder: bool) -> bool:
        return self._filter(split(path)[0]).excludes(path, is_folder)

    def _filter(self, folder: bytes) -> Filter:
        if folder not in self._filters:
            above = split(folder)[0]
            rules = self._filter(above) if above else Filter.at_root(folder, Rules(self._command))
            self._filters[folder] = rules.with_file(folder, Rules(self._lines_of(folder)))
        return self._filters[folder]
