"""Reads a job's command line, as `gcsync start` does once and the job's process at each start."""

import dataclasses
import os
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from gcsync.cli.app import read
from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted
from gcsync.files.disk.places import links_on_the_way, trusted_source
from gcsync.files.state_folder import state_folder
from gcsync.jobs.definitions import JOB_COMMANDS, jobs_file

if TYPE_CHECKING:
    from gcsync.transfer.client.transfer import Transfer
    from gcsync.transfer.roles.request import LargeDeletion

_GONE_WITH_THE_SHELL = "/dev/stdin", "/dev/fd/", "/proc/self/"


class JobCommand:
    """The constructor raises `UsageError` for a line that no job can run, and reads no file."""

    def __init__(self, words: Sequence[str]) -> None:
        if words[0] not in JOB_COMMANDS:
            raise UsageError(
                "Give the job's name, and then a push, pull, sync or serve command: "
                "gcsync start NAME sync FOLDER ADDRESS."
            )
        self.kind, self.arguments = words[0], read(words).keywords
        self._to_stdout = self.arguments.pop("stdout", False)
        self.options: Any = self.arguments["options"]
        if self.arguments.pop("stdout", False) or "-" in (self.arguments.get("sources") or ()):
            raise UsageError("A job has no standard input or output: name a file or a folder.")
        self._check()

    def transfer(self) -> "Transfer":
        """Return a new transfer. Raises `FileError` while a source or a list is missing."""
        from gcsync.cli import push_pull, sync

        make: Any = {
            "push": push_pull.push_transfer,
            "pull": push_pull.pull_transfer,
            "sync": sync.sync_transfer,
        }
        transfer: Transfer = make[self.kind](**self.arguments)
        patterns = self.options.patterns
        if own := [p for p in _own_files(transfer) if p not in (patterns.exclude or ())]:
            patterns.exclude = [*(patterns.exclude or ()), *own]
            transfer = make[self.kind](**self.arguments)
        return transfer

    @property
    def asks_before_deleting(self) -> bool:
        if self.kind not in ("push", "pull") or self.options.yes:
            return False
        return bool(self.options.deletion.delete or self.options.deletion.delete_before)

    async def large_deletion(self) -> "LargeDeletion | None":
        """Find by a dry run whether the job would begin by deleting most of the files there."""
        from gcsync.transfer.roles.request import LargeDeletion

        transfer = self.transfer()
        transfer.settings = dataclasses.replace(transfer.settings, dry_run=True)
        result = await transfer.run()
        files = [change for change in result.changes if not change.path.endswith("/")]
        going = [change.path for change in files if change.action == "deleted"]
        staying = max(0, result.files - sum(change.action == "created" for change in files))
        is_large = len(going) > max(staying, 1)
        return LargeDeletion(len(going), len(going) + staying, going) if is_large else None

    def typed_folders(self) -> list[str]:
        """Return the paths on this machine that the line names, whether or not they exist.

        Where the sources land counts too, since that may be a mount point or a symlink.
        """
        from gcsync.cli.typed_paths import expand_home
        from gcsync.net.address import is_local, parse_address

        given = self.arguments
        typed = list(given.get("sources") or [given.get("folder") or "."])
        typed += [given["remote"]] if self.kind != "serve" and is_local(given["remote"]) else []
        paths = list(map(expand_home, typed))
        if self.kind == "pull" and not is_local(given["remote"]):
            far = parse_address(given["remote"], lambda host: True)  # ssh allows every path
            name = os.path.basename(os.fsdecode(far.path))
            paths.append(os.path.join(paths[0], self.options.name or name))
        elif self.kind in ("push", "pull") and is_local(given["remote"]):
            folder = paths[-1 if self.kind == "push" else 0]
            names = (self.options.name or os.path.basename(path) for path in self.fixed_places())
            paths += [os.path.join(folder, name) for name in names]
        return list(map(os.path.realpath, paths))

    def fixed_places(self) -> list[str]:
        """Return the present real paths of the sources, which a transfer resolves only once."""
        from gcsync.cli.typed_paths import expand_home
        from gcsync.net.address import is_local

        if self.kind == "sync":
            return self.typed_folders()
        given = self.arguments
        sources = given.get("sources") or filter(is_local, [given["remote"]])
        return [os.fsdecode(trusted_source(os.fsencode(expand_home(path)))) for path in sources]

    def respelling(self) -> tuple[str, str] | None:
        """Return an address whose meaning depends on the stored keys, and its lasting spelling.

        `HOST:PATH` goes through ssh until there is a key for the host, and then to its server.
        """
        from gcsync.net import keys
        from gcsync.net.address import is_local, parse_address

        if self.kind == "serve" or is_local(remote := self.arguments["remote"]):
            return None
        connection, unpaired = self.options.connection, parse_address(remote, lambda host: True)
        says_ssh = connection.rsh or connection.remote_command or remote.startswith("ssh://")
        if says_ssh or unpaired.user or not unpaired.ssh:
            return None
        return remote, keys.locate(remote, connection.key_file).typed

    def _check(self) -> None:
        options = self.options
        if self.kind == "serve":
            if options.stdio:
                raise UsageError("`serve --stdio` is for ssh to run, and cannot be a job.")
            files = [options.key_file]
        else:
            if options.dry_run:
                raise UsageError("A dry run cannot be a job: leave out --dry-run.")
            files = [*(options.patterns.exclude_from or ()), options.connection.key_file]
        if self.kind in ("push", "pull"):
            files += [options.selection.files_from, *(self.arguments.get("sources") or ())]
            if options.selection.sqlite:
                raise UsageError("--sqlite takes one snapshot, and cannot be a job: use a timer.")
        if self._to_stdout:
            raise UsageError("A job keeps a folder in step: leave out --stdout.")
        if self.kind == "sync" and (options.merge or options.force):
            raise UsageError(
                "A job would apply --merge or --force again at each reboot: run that sync once by "
                "itself, and start the job without the option."
            )
        if any(str(file) == "-" or str(file).startswith(_GONE_WITH_THE_SHELL) for file in files):
            raise UsageError("A job cannot read standard input or a pipe: name a file.")


def _own_files(transfer: "Transfer") -> Iterator[str]:
    """Yield patterns for the files of jobs, and the symlinks to them, in the transfer's folders.

    A job's log would keep it busy for ever, and a peer that could write its records could choose
    its command. A pattern holds in every source, so one that would hide something else is refused.
    """
    pairs = zip(transfer.local_places().values(), transfer.far_places(), strict=True)
    ends = [[os.path.realpath(end) for end in pair if os.path.isabs(end)] for pair in pairs]
    files = [os.fsencode(path) for path in (state_folder(), jobs_file())]
    links = [link for path in files for link in links_on_the_way(path)]
    for own in map(os.fsdecode, dict.fromkeys([*map(os.path.realpath, files), *links])):
        for pair, folder in ((two, end) for two in ends for end in two):
            if not own.startswith(inside := os.path.join(folder, "")):
                continue
            inner = own.removeprefix(inside)
            namesakes = (os.path.join(end, inner) for two in ends if two != pair for end in two)
            for namesake in filter(os.path.lexists, namesakes):
                raise UsageError(
                    f"A job leaves out {quoted(own)}, and so would miss {quoted(namesake)} too: "
                    f"give {quoted(folder)} a job of its own."
                )
            yield "/" + re.sub(r"[][*?{}\\ ]", r"\\\g<0>", inner)
