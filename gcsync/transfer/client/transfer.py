"""What the client does alike in a push, a pull and a local copy.

This module and those of push and pull load neither numpy nor the engine's machines. So a command
is checked and ssh is started first, and the far end starts up while this end loads the rest.
"""

from __future__ import annotations

import abc
import contextlib
import copy
import dataclasses
import importlib
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Self, SupportsFloat

from gcsync.engine import Options, preload
from gcsync.errors import FileError, UsageError
from gcsync.files.disk.names import ITSELF, quoted
from gcsync.files.ledger import Record
from gcsync.files.listing.filters import MAX_RULES_BYTES, join_patterns, rebase_patterns
from gcsync.files.listing.scope import Scope
from gcsync.net import keys, local
from gcsync.net.address import Address, is_local, unexpanded_notice
from gcsync.net.channel import Channel
from gcsync.net.store import config_folder
from gcsync.net.terms import DEFAULT_TIMEOUT, Limits
from gcsync.protocol.transfer import MAX_PATH_BYTES
from gcsync.protocol.versions import Capability
from gcsync.settings import AllSettings, Role, Settings
from gcsync.transfer.client.connect import Path, connect, locate
from gcsync.transfer.results import Direction, Progress, Result
from gcsync.transfer.watching.events import Watched, WatchStatus
from gcsync.values import value

if TYPE_CHECKING:
    from gcsync.transfer.link import Link
    from gcsync.transfer.roles.request import ConfirmDelete
    from gcsync.transfer.session import Session

OnProgress = Callable[[Progress], None] | None
OnNotice = Callable[[str], None] | None
OnWatch = Callable[[WatchStatus], None] | None


@value
class Route:
    """How to reach the far end."""

    key_file: Path | None = None
    timeout: float = DEFAULT_TIMEOUT
    bwlimit: int | None = None
    rsh: str | None = None
    remote_command: str | None = None

    def __post_init__(self) -> None:
        if self.key_file is not None:
            path_bytes(self.key_file, "key_file")
        _check_type(self.timeout, "timeout", (SupportsFloat,), "a number")
        _check_type(self.bwlimit or 0, "bwlimit", (SupportsFloat,), "a number")
        for name in "rsh", "remote_command":
            _check_type(getattr(self, name) or "", name, (str,), "a string")

    @property
    def limits(self) -> Limits:
        return Limits(float(self.timeout), int(min(self.bwlimit or 0, sys.maxsize)))

    def locate(self, remote: Path) -> Address:
        _check_type(remote, "The address", (str, bytes, os.PathLike), "a string")
        address = locate(os.fsdecode(remote), self.key_file, self.rsh, self.remote_command)
        if len(address.path) > MAX_PATH_BYTES:
            raise UsageError(f"A remote path may hold {MAX_PATH_BYTES} bytes at most.")
        return address

    def is_local(self, place: Path) -> bool:
        """Return whether the far end of a transfer is a folder of this machine.

        A path object drops a leading `./`, so its spelling cannot tell. It is an address only if
        it names a host that can be reached, and no entry of the current folder has that name.
        """
        _check_type(place, "The address", (str, bytes, os.PathLike), "a string")
        if not isinstance(place, os.PathLike):
            return is_local(os.fsdecode(place))
        return os.path.lexists(_first_step(place)) or not self.reaches(place)

    def reaches(self, place: Path) -> bool:
        """Return whether `place` is an address of ssh, or of a server that we have a key for."""
        try:
            address = keys.locate(
                os.fsdecode(place), self.key_file, ssh_options=bool(self.rsh or self.remote_command)
            )
            names_ssh = address.user or self.rsh or self.remote_command
            return bool(names_ssh) if address.ssh else keys.has_key(address, self.key_file)
        except UsageError:
            return False


class Transfer(abc.ABC):
    """One transfer. The constructor checks all that can be checked without a connection.

    `run` carries it out once. To repeat it, call `connect`, and then `exchange` on that one link.
    """

    direction: Direction
    destination: str
    """As the result shows it."""
    address: Address | None
    """None in a local copy."""
    modules: tuple[str, ...] = ()
    """What an exchange will import."""
    on_record: Callable[[Record], None] | None = None
    """Gets each record as soon as it is made or has arrived, in any thread."""
    current: Session
    """The latest session, once there is one."""

    def __init__(
        self, settings: Settings | None, route: Route, confirm_delete: ConfirmDelete | None
    ) -> None:
        self.settings = AllSettings.of(settings).asking(confirm_delete is not None)
        self.route, self.confirm_delete = route, confirm_delete
        self.importing: Callable[[], contextlib.AbstractContextManager[None]]
        self.importing = contextlib.nullcontext
        """The context in which `modules` are imported."""
        self.notices: list[str] = []
        """Remarks about the command itself, which are shown when the transfer starts."""
        if self.settings.files_from == ():
            self.notices.append("The list of --files-from is empty, so no file is synced.")
        Scope.of(self.settings, [ITSELF])  # checks the listed paths
        self.exclude = join_patterns(self.settings.exclude, self.point_out)
        if len(self.exclude) > MAX_RULES_BYTES:
            raise UsageError(
                f"The patterns to exclude may hold {MAX_RULES_BYTES >> 10} KiB at most."
            )
        Options(self.settings.delta, self.settings.unit, self.settings.optimize)  # checks them

    def point_out(self, doubt: UsageError) -> None:
        """Tell of a likely mistake in the command, or refuse it if the transfer deletes."""
        if self.settings.delete or self.direction == "sync":
            raise doubt
        self.notices.append(str(doubt))

    def address_of(self, place: Path) -> Address | None:
        """Return the far end's address, or None if it is a folder of this machine."""
        if not self.route.is_local(place):
            address = self.route.locate(place)
            self.notices += unexpanded_notice(address)
            return address
        if isinstance(place, os.PathLike) and self.route.reaches(place):
            self.notices.append(
                f"{quoted(_first_step(place))} is taken as the folder of this machine. For the "
                "host of that name, give the address as a string."
            )
        return None

    async def run(
        self, on_progress: OnProgress = None, on_notice: OnNotice = None, watch: OnWatch = None
    ) -> Result:
        for name, callback in (
            ("on_progress", on_progress),
            ("on_notice", on_notice),
            ("watch", watch),
        ):
            if callback and not callable(callback):
                raise UsageError(f"{name} must be a function, not {type(callback).__name__}.")
        if watch and self.settings.sqlite:
            raise UsageError("--sqlite takes one snapshot, and cannot watch: run it by a timer.")
        async with self.holding_the_state():
            return await self._run(on_progress or None, on_notice or None, watch)

    async def _run(self, on_progress: OnProgress, on_notice: OnNotice, watch: OnWatch) -> Result:
        if watch:
            from gcsync.transfer.watching.loop import Watching

            await Watching(self, watch, on_progress, on_notice).run()
        async with await self.connect() as channel:
            from gcsync.transfer.link import Link

            link = Link(channel, on_notice)
            for notice in self.notices:
                link.notify(notice)
            session = self.session(link, on_progress)
            await link.run(lambda: self.exchange(session))
            result = self.result(session)
        self.check_result(result, session.entries)
        return result

    def check_result(self, result: Result, entries: int) -> None:
        if result.failures and entries == 1 == result.files:  # so no part has succeeded
            failure = result.failures[0]
            raise FileError(f"{quoted(failure.path)} was not synced: {failure.reason}.")

    async def connect(self) -> Channel | local.LocalChannel:
        """A local copy's channel leads nowhere, and serves only to make a `Link`."""
        route = self.route
        if self.address is None:
            self._load()
            return local.channel_pair(route.limits.bwlimit)[0]
        return await connect(
            self.address, route.key_file, route.limits, route.rsh, route.remote_command, self._load
        )

    def _load(self) -> None:
        if missing := [module for module in self.modules if module not in sys.modules]:
            with self.importing():
                for module in missing:
                    importlib.import_module(module)
                if self.address is not None and self.address.ssh:  # which is still logging in
                    preload("Sender" if self.direction == "push" else "Receiver")

    def session(self, link: Link, on_progress: OnProgress = None) -> Session:
        """Return a new session. Each exchange needs its own."""
        from gcsync.transfer.session import Session

        session = Session(link, on_progress=on_progress)
        session.ledger.itemize = self.settings.itemize or self.settings.dry_run
        session.ledger.on_record, self.current = self.on_record, session
        return session

    @abc.abstractmethod
    def exchange(self, session: Session, only: Scope | None = None) -> None:
        """Carry out the transfer, in the thread of `Link.run`."""

    def holding_the_state(self) -> contextlib.AbstractAsyncContextManager[None]:
        """Lock and open what the transfer remembers between runs. Only a sync remembers any."""
        return contextlib.nullcontext()

    def local_places(self) -> dict[str, str]:
        """Return where each source lies or lands on this machine, by its name in a result."""
        return {}

    def far_places(self) -> list[str]:
        """Return the address or the path of each source at the transfer's other end."""
        return [self.destination]

    def watched(self) -> Watched:
        raise UsageError("Only a push, a pull and a sync can watch.")

    def overtaking(self, link: Link, most_bytes: int) -> Self | None:
        """Return a transfer that may run beside this one: it carries small files, and no more."""
        if self.direction == "push" and Capability.MARKS not in link.channel.capabilities:
            return None
        other = copy.copy(self)
        other.settings = dataclasses.replace(
            self.settings, delete=False, delete_before=False, overtaking_size=most_bytes
        )
        return other

    def result(self, session: Session) -> Result:
        return session.result(self.direction, self.destination, self.settings.dry_run)

    def send_further_settings(self, link: Link, role: Role) -> None:
        """Send the settings that a server in `role` needs, or refuse a server that is too old."""
        from gcsync.transfer.further_settings import FurtherSettings

        is_live = Capability.LIVE in link.channel.capabilities
        settings = self.settings if is_live else self.settings.indispensable()
        for field in settings.further(role):
            link.require(Capability.OPTIONS, field.metadata["flag"])
        further = FurtherSettings.of(settings, role)
        if further is not None and Capability.OPTIONS in link.channel.capabilities:
            link.send(further)


def with_patterns_inside(
    settings: Settings | None, folder: bytes, far_path: bytes
) -> tuple[AllSettings, list[str]]:
    """Read patterns that start above a folder as a push does. Return notices about them too."""
    settings = AllSettings.of(settings)
    exclude, notices = rebase_patterns(settings.exclude, [folder], far_path=far_path or b".")
    return dataclasses.replace(settings, exclude=exclude), notices


def own_keys(route: Route) -> list[bytes]:
    """Return the paths of this user's keys, which a pull must never delete."""
    paths = filter(None, (config_folder(), route.key_file))
    return [os.fsencode(os.path.abspath(path)) for path in paths]


def path_bytes(path: object, what: str) -> bytes:
    """Check and encode a path that the caller gave."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise UsageError(f"{what} must be a path, not {type(path).__name__}.")
    encoded = os.fsencode(path)
    if not encoded:
        raise UsageError(f"{what} is empty, as an unset variable is: write . for this folder.")
    if b"\0" in encoded:
        raise UsageError(f"{what} holds a NUL, which no path can.")
    return encoded


def anchored(folder: bytes) -> bytes:
    """Return an absolute path, so that a program's later `chdir` does not redirect a transfer."""
    return folder if os.path.isabs(folder) else os.path.join(os.getcwdb(), folder)


def _first_step(path: Path) -> str:
    return os.fsdecode(path).partition("/")[0]


def name_bytes(name: object) -> bytes | None:
    """Check and encode the new name for a source, if the caller chose one."""
    _check_type(name, "The name", (str, bytes, os.PathLike, type(None)), "a string")
    return os.fsencode(name) if isinstance(name, str | bytes | os.PathLike) else None


def landing_notice(source: bytes, folder: bytes, root: bytes) -> list[str]:
    """Say where a source goes, if cp or rsync would have put it elsewhere."""
    last = os.path.basename(folder.rstrip(b"/"))
    if last in (b"", b".", b"..") or source.endswith(b"/."):
        return []
    ending = os.path.splitext(root)[1]
    akin = (bool(ending) and last.endswith(ending)) or last.startswith(root + b".")
    renamed = akin and not folder.endswith(b"/")
    if not (source.endswith(b"/") or last == root or renamed):
        return []
    return [
        f"{quoted(root)} lands inside the folder {quoted(last)}. To make it {quoted(last)} itself, "
        f"end the destination one step earlier, and add --as {quoted(last)}."
    ]


def _check_type(value: object, what: str, kinds: tuple[type, ...], wanted: str) -> None:
    if not isinstance(value, kinds):
        raise UsageError(f"{what} must be {wanted}, not {type(value).__name__}.")
