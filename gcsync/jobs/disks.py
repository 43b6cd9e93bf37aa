"""Finds the disks on which a job's folders lie, or are meant to lie."""

import contextlib
import os
import pwd
import re
from collections.abc import Iterable
from pathlib import Path

from gcsync.errors import FileError
from gcsync.files.disk.mounts import mount_under
from gcsync.files.disk.names import quoted, reason

_FSTAB = Path("/etc/fstab")
_BY_UUID = Path("/dev/disk/by-uuid")


def mounts_under(folders: Iterable[str]) -> set[str]:
    """Return the mount points on which these real paths lie now, other than the root."""
    return set(map(mount_under, folders)) - {"/"}


def disk_on(mount: str) -> str:
    """Return what tells the disk on a mount point from another that is mounted there later.

    The UUID comes first, since the id of FAT or XFS is a device number, which the next disk gets.
    """
    try:
        device, system = os.stat(mount).st_dev, os.statvfs(mount).f_fsid
    except OSError as error:
        raise FileError(f"Cannot use the disk on {quoted(mount)}: {reason(error)}.") from error
    for link in sorted(_BY_UUID.glob("*")):
        with contextlib.suppress(OSError):
            if link.stat().st_rdev == device:
                return link.name
    return f"{system:x}"


def absent_mounts(folders: Iterable[str]) -> set[str]:
    """Return the places on the way to these real paths where a disk belongs, and none is mounted.

    Those are the mount points of fstab, and the missing or empty folders where disks usually go.
    """
    listed, absent = _listed_mounts(), set[str]()
    for folder in folders:
        mount = Path(mount_under(folder))
        way = [str(step) for step in (Path(folder), *Path(folder).parents) if mount in step.parents]
        found = listed.intersection(way)
        usual = _usual_mount(folder)
        if not found and usual in way and str(mount) in ("/", "/run") and _is_vacant(usual):
            found = {usual}
        absent |= found
    return absent


def _listed_mounts() -> set[str]:
    """Bind mounts are left out, since `os.path.ismount` may not see them."""
    try:
        rows = [line.split() for line in _FSTAB.read_bytes().splitlines()]
    except OSError:
        return set()
    places = (
        re.sub(rb"\\([0-3][0-7]{2})", lambda escape: bytes([int(escape[1], 8)]), row[1])
        for row in rows
        if len(row) > 2 and not row[0].startswith(b"#") and b"bind" not in b"".join(row[3:4])
    )
    return {os.path.realpath(os.fsdecode(place)) for place in places if place.startswith(b"/")}


def _usual_mount(path: str) -> str:
    user = ""
    with contextlib.suppress(KeyError):
        user = re.escape(pwd.getpwuid(os.getuid()).pw_name)
    found = re.match(rf"/((run/)?media/{user}|media|mnt|Volumes)/[^/]+", path)
    return found[0] if found else ""


def _is_vacant(folder: str) -> bool:
    try:
        return not os.listdir(folder)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
