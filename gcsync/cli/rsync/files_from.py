"""Reads the list of `--files-from`, which may lie at the far end."""

import os

from gcsync.cli.rsync.arguments import Arguments
from gcsync.cli.rsync.operands import split_host
from gcsync.cli.signals import run_until_signal
from gcsync.cli.typed_paths import expand_home, or_standard_input
from gcsync.errors import FileError, UsageError
from gcsync.files.disk.names import quoted
from gcsync.files.listing.filters import read_paths
from gcsync.settings import LIKE_RSYNC, AllSettings
from gcsync.transfer.client.rsync import Paths, RsyncTransfer
from gcsync.transfer.client.transfer import Route


def listed_paths(arguments: Arguments, paths: Paths, route: Route) -> list[str] | None:
    """Return None without `--files-from`. A remote list is fetched by a transfer of its own."""
    if (typed := arguments.value("files-from")) is None:
        return None
    host, path = split_host(typed)
    if host is None:
        return _read(or_standard_input(expand_home(os.fsdecode(path))), arguments)
    hosts = {"", *(split_host(operand)[0] for operand in arguments.operands)}
    if paths.remote is None or host not in hosts:
        raise UsageError("A remote --files-from must be on the host of the transfer.")
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        copy = os.path.join(folder, "list")
        fetched = Paths([path], os.fsencode(copy), paths.remote, pulls=True)
        settings = AllSettings(behaviour=LIKE_RSYNC, recursive=False, copy_links=True)
        run_until_signal(RsyncTransfer(fetched, settings, route, mkpath=False).run())
        if not os.path.isfile(copy):
            raise FileError(f"The far end has no list {quoted(path)} that it can read.")
        return _read(copy, arguments)


def _read(file: str, arguments: Arguments) -> list[str]:
    return [line for line in read_paths(file, nul=arguments.has("from0")) if line[0] not in "#;"]
