"""Helps with an address: completes it in the shell, and tells a host from a folder."""

import contextlib
import glob
import os
from collections.abc import Iterator

from gcsync.errors import AuthError, LinkError
from gcsync.net.address import is_local


def paired_hosts(incomplete: str) -> list[str]:
    from gcsync.net import keys

    return [host for host in keys.paired_hosts() if host.startswith(incomplete)]


def hosts_and_files(incomplete: str) -> list[str]:
    """Where no host fits, the shell completes file names by itself, and does that better."""
    hosts = paired_hosts(incomplete)
    return hosts and hosts + sorted(glob.glob(f"{glob.escape(incomplete)}*"))


@contextlib.contextmanager
def unless_a_folder_was_meant(remote: str) -> Iterator[None]:
    """`backup` is a host. If that comes to nothing and there is such a folder, point it out."""
    try:
        yield
    except (AuthError, LinkError) as error:
        from gcsync.net import keys

        first = remote.partition("/")[0]
        if is_local(remote) or not os.path.isdir(first) or first in keys.paired_hosts():
            raise
        kind = AuthError if isinstance(error, AuthError) else LinkError
        raise kind(f"{error} For this machine's folder write ./{remote}") from error
