"""What a listing holds only if the user asks: owners, setuid, device numbers, extended attributes.

Most entries of a tree share a few values, so they travel as a table and an index for each entry.
"""

import contextlib
import functools
import grp
import os
import pwd
import stat
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import msgpack

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError
from gcsync.files.disk.attributes import SET_IDS, XattrChoice, Xattrs, is_acl, spelled
from gcsync.files.disk.tree import Tree
from gcsync.protocol import varints
from gcsync.protocol.transfer import MAX_NAME_BYTES, MAX_XATTRS
from gcsync.settings import Settings

_NO_ID = 2**32 - 1  # which chown takes for "leave it"
_ACL_ENTRY = np.dtype([("tag", "<u2"), ("permissions", "<u2"), ("id", "<u4")])
_ACL_HEADER_BYTES = 4
_ACL_USER, _ACL_GROUP = 2, 8


class Extras(NamedTuple):
    """Of one entry. What is not carried has its default."""

    user: int = 0
    group: int = 0
    set_ids: int = 0
    device: tuple[int, int] = (0, 0)
    """Major and minor: systems differ in how they join them."""
    xattrs: Xattrs = ()


class Owners(NamedTuple):
    """The names of user and group numbers on the machine that made a listing."""

    users: dict[int, bytes]
    groups: dict[int, bytes]


def are_carried(settings: Settings) -> bool:
    owners = settings.owners or settings.groups or settings.setuid
    return owners or settings.xattrs or settings.acls or settings.devices or settings.specials


class ExtrasReader:
    """Reads the extras of a tree's entries. Equal ones share one object."""

    def __init__(self, tree: Tree, settings: Settings, choice: XattrChoice) -> None:
        self._tree, self._settings, self._choice = tree, settings, choice
        self._seen: dict[Extras, Extras] = {}

    def read(self, path: bytes, status: os.stat_result) -> Extras:
        settings, xattrs = self._settings, Xattrs()
        if self._choice:
            where = spelled(*self._tree.locate(path))
            xattrs = self._choice.read(where, path in self._tree.followed)[:MAX_XATTRS]
        is_device = stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode)
        extras = Extras(
            status.st_uid if settings.owners else 0,
            status.st_gid if settings.groups else 0,
            status.st_mode & SET_IDS if settings.setuid else 0,
            (os.major(status.st_rdev), os.minor(status.st_rdev)) if is_device else (0, 0),
            xattrs,
        )
        return self._seen.setdefault(extras, extras)


def owners_of(entries: Iterable[Extras], settings: Settings) -> Owners:
    """Number 0 is never named, since it means the administrator everywhere."""
    users, groups = set[int](), set[int]()
    for extras in () if settings.numeric_ids else set(entries):
        users.add(extras.user)
        groups.add(extras.group)
        for acl in (_acl_entries(value) for name, value in extras.xattrs if is_acl(name)):
            users.update(acl["id"][acl["tag"] == _ACL_USER].tolist())
            groups.update(acl["id"][acl["tag"] == _ACL_GROUP].tolist())
    return Owners(_names(users, pwd.getpwuid), _names(groups, grp.getgrgid))


def _names(numbers: set[int], look_up: Callable[[int], Sequence[Any]]) -> dict[int, bytes]:
    names = {}
    for number in sorted(numbers - {0}):
        with contextlib.suppress(KeyError):
            names[number] = os.fsencode(look_up(number)[0])
    return names


def translator(owners: Owners) -> Callable[[Extras], Extras]:
    """Turns another machine's numbers into those that have the same names here."""
    users, groups = _numbers(owners.users, pwd.getpwnam), _numbers(owners.groups, grp.getgrnam)

    def translate_acl(value: bytes) -> bytes:
        entries = _acl_entries(value).copy()
        for entry in entries:
            known = {_ACL_USER: users, _ACL_GROUP: groups}.get(int(entry["tag"]), {})
            entry["id"] = known.get(int(entry["id"]), entry["id"])
        return value[:_ACL_HEADER_BYTES] + np.sort(entries, order=["tag", "id"]).tobytes()

    @functools.cache
    def translate(extras: Extras) -> Extras:
        return extras._replace(
            user=users.get(extras.user, extras.user),
            group=groups.get(extras.group, extras.group),
            xattrs=tuple((k, translate_acl(v) if is_acl(k) else v) for k, v in extras.xattrs),
        )

    return translate


def _numbers(names: dict[int, bytes], look_up: Callable[[str], Sequence[Any]]) -> dict[int, int]:
    numbers = {}
    for number, name in names.items():
        with contextlib.suppress(KeyError):
            numbers[number] = look_up(os.fsdecode(name))[2]
    return numbers


def _acl_entries(value: bytes) -> "np.ndarray[Any, Any]":
    entries = value[_ACL_HEADER_BYTES:]
    return np.frombuffer(entries, _ACL_ENTRY, len(entries) // _ACL_ENTRY.itemsize)


def encode(entries: Sequence[Extras], owners: Owners) -> bytes:
    table: dict[Extras, int] = {}
    places = np.array([table.setdefault(extras, len(table)) for extras in entries], np.uint64)
    names = list(owners.users.items()), list(owners.groups.items())
    packed: bytes = msgpack.packb([*names, list(table), varints.pack(places)])
    return packed


def decode(data: bytes, count: int) -> tuple[list[Extras], Owners]:
    """Read a peer's extras for `count` entries, or raise `ProtocolError`."""
    try:
        users, groups, rows, packed = msgpack.unpackb(
            data, use_list=False, max_map_len=0, max_ext_len=0, max_str_len=0
        )
        table = [_checked(Extras(*row)) for row in rows]
        places = varints.unpack(_bytes(packed), count).tolist()
        if len(places) != count:
            raise ValueError
        return [table[place] for place in places], Owners(_named(users), _named(groups))
    except (ValueError, TypeError, IndexError, msgpack.UnpackException) as error:
        raise ProtocolError("The peer sent a listing with malformed attributes.") from error


def _checked(extras: Extras) -> Extras:
    major, minor = extras.device
    if _number(extras.set_ids) & ~SET_IDS or len(extras.xattrs) > MAX_XATTRS:
        raise ValueError
    xattrs = tuple((_name(name), _bytes(value)) for name, value in extras.xattrs)
    device = _number(major, 2**31), _number(minor, 2**31)
    return Extras(_number(extras.user), _number(extras.group), extras.set_ids, device, xattrs)


def _named(pairs: Iterable[tuple[object, object]]) -> dict[int, bytes]:
    return {_number(number): _name(name) for number, name in pairs}


def _number(value: object, end: int = _NO_ID) -> int:
    if type(value) is not int or not 0 <= value < end:
        raise ValueError
    return value


def _bytes(value: object) -> bytes:
    if type(value) is not bytes:
        raise TypeError
    return value


def _name(value: object) -> bytes:
    name = _bytes(value)
    if not 0 < len(name) <= MAX_NAME_BYTES or b"\0" in name:
        raise ValueError
    return name
