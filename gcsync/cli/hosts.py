"""Completes an address in the shell: the paired hosts, and the files of this machine."""

import glob


def paired_hosts(typed: str) -> list[str]:
    from gcsync.net import keys

    return [host for host in keys.paired_hosts() if host.startswith(typed)]


def hosts_and_files(typed: str) -> list[str]:
    """Where no host fits, the shell completes file names by itself, and does that better."""
    hosts = paired_hosts(typed)
    return hosts and hosts + sorted(glob.glob(f"{glob.escape(typed)}*"))
