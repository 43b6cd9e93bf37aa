"""Completes an address in the shell: the paired hosts, and the files of this machine."""

import glob
import os


def paired_hosts(typed: str) -> list[str]:
    from gcsync.net import keys

    try:
        names = os.listdir(keys.config_folder() / "hosts")
    except OSError:
        return []
    hosts = []
    for host, _, port in (name.partition("@") for name in names if not name.startswith(".")):
        hosts.append((f"[{host}]" if ":" in host else host) + (f":{port}" if port else ""))
    return sorted(host for host in hosts if host.startswith(typed))


def hosts_and_files(typed: str) -> list[str]:
    """Where no host fits, the shell completes file names by itself, and does that better."""
    hosts = paired_hosts(typed)
    return hosts and hosts + sorted(glob.glob(f"{glob.escape(typed)}*"))
