"""Random trees as values: how to put one on disk, and read back all that a sync can change."""

import dataclasses
import hashlib
import os
import stat
import struct
from dataclasses import dataclass

FOLDERS = ["a", "b", "lib", "cache", "d e", ".git"]
FILES = ["f", "x.c", "y.c", "x.o", "n.txt", "é [1].log", ".hidden", "-z", "a", "lib", "f~"]
LONG_AGO = 1_600_000_000
IS_ROOT = os.geteuid() == 0
_ACL = "system.posix_acl_access"


@dataclass(frozen=True)
class Entry:
    kind: str
    """`file`, `folder`, `link`, `fifo`, `device`, or `name` for one more name of a file."""
    mode: int = 0o644
    time: float = LONG_AGO
    data: bytes = b""
    """A file's content, a link's target, or the path of the file that it is a name of."""
    owner: tuple[int, int] | None = None
    xattrs: tuple[tuple[str, bytes], ...] = ()


def random_tree(rng, folder="", depth=0):
    """Entries by path, parents first. The empty path is the tree's own folder."""
    tree = {folder: _entry(rng, "folder")}
    for name in rng.sample(FOLDERS, rng.randint(2, 3) if depth == 0 else rng.randint(0, 3 - depth)):
        tree |= random_tree(rng, os.path.join(folder, name), depth + 1)
    for name in rng.sample(FILES, rng.randint(3 if depth == 0 else 0, 5)):
        tree.setdefault(os.path.join(folder, name), _leaf(rng, tree, folder))
    return tree


def _leaf(rng, tree, folder):
    kind = rng.choices(["file", "link", "name", "fifo", "device"], [30, 5, 3, 1, IS_ROOT])[0]
    files = [path for path, entry in tree.items() if entry.kind == "file"]
    if kind == "name":
        return Entry("name", data=rng.choice(files).encode()) if files else _entry(rng, "file")
    if kind == "link":  # never upwards, so that following links comes to an end
        below = [os.path.relpath(path, folder or ".") for path in tree if path != folder]
        target = rng.choice([*below * 5, "nowhere"])
        return dataclasses.replace(_entry(rng, kind), data=target.encode(), xattrs=())
    return _entry(rng, kind)


def _entry(rng, kind):
    modes = [0o755] * 4 + [0o700, 0o775, 0o2755, 0o1777]
    if kind != "folder":
        modes = [0o644] * 6 + [0o600, 0o755, 0o664, 0o666, 0o444, 0o4755]
    xattrs = []
    if kind in ("file", "folder") and hasattr(os, "setxattr"):
        xattrs += [(f"user.{rng.choice('pq')}", rng.randbytes(3))] * (rng.random() < 0.15)
        xattrs += [(_ACL, _acl(rng.choice([1, 2])))] * (rng.random() < 0.08)
    return Entry(
        kind,
        rng.choice(modes),
        LONG_AGO + rng.randrange(1000) * 100 + rng.choice([0, 0.25]),
        rng.randbytes(rng.choice([0, 1, 10, 10, 500, 1024, 1025, 9000])) * (kind == "file"),
        rng.choice([None, None, (1, 1), (2, 0), (4321, 8765)]) if IS_ROOT else None,
        tuple(xattrs),
    )


def _acl(user):
    """As Linux stores one: the owner, one more user, the group, the mask and the others."""
    anyone = 2**32 - 1
    rows = [(1, 7, anyone), (2, 6, user), (4, 5, anyone), (16, 7, anyone), (32, 5, anyone)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *row) for row in rows)


def aged(rng, tree):
    """The tree as it might have been earlier, or as someone has edited a copy of it."""
    copy = {}
    for path, entry in tree.items():
        if path and not _has_folder_for(copy, path):
            continue
        if entry.kind == "name" and (rng.random() < 0.3 or not _is_file(copy, entry.data.decode())):
            entry = tree[entry.data.decode()]
        if rng.random() < 0.55 or entry.kind == "name":
            copy[path] = entry
        elif changed := _changed(rng, entry, may_go=bool(path)):
            copy[path] = changed
    for path, entry in random_tree(rng).items():
        if rng.random() < 0.4 and _has_folder_for(copy, path) and entry.kind != "name":
            copy.setdefault(path, entry)
    return copy


def _has_folder_for(tree, path):
    return getattr(tree.get(os.path.dirname(path)), "kind", "") == "folder"


def _is_file(tree, path):
    return getattr(tree.get(path), "kind", "") == "file"


def _changed(rng, entry, may_go):
    other, time = _entry(rng, entry.kind), entry.time + rng.choice([-500, -500, -1, 2, 500])
    choices = [{"time": time}, {"mode": other.mode}, {"owner": other.owner}]
    if entry.kind == "link":
        choices.append({"data": b"elsewhere", "time": time})
    else:
        choices.append({"xattrs": other.xattrs})
    if entry.kind == "file":
        same_size = rng.randbytes(len(entry.data))
        choices += [{"data": same_size}, {"data": same_size, "time": time}]
        choices += [{"data": entry.data[3:] + b"more", "time": time}] * 3
    if may_go and rng.random() < 0.3:
        return None
    if may_go and rng.random() < 0.1:
        return _entry(rng, "file" if entry.kind != "file" else rng.choice(["folder", "fifo"]))
    return dataclasses.replace(entry, **rng.choice(choices))


def build(root, tree):
    for path, entry in tree.items():
        place = root / path
        if entry.kind == "folder":
            place.mkdir(parents=True, exist_ok=True)
        elif entry.kind == "file":
            place.write_bytes(entry.data)
        elif entry.kind == "link":
            place.symlink_to(entry.data.decode())
        elif entry.kind == "name":
            place.hardlink_to(root / entry.data.decode())
        elif entry.kind == "fifo":
            os.mkfifo(place)
        else:
            os.mknod(place, stat.S_IFCHR, os.makedev(1, 3))
    for path, entry in reversed(tree.items()):
        if entry.kind != "name":
            _set_attributes(root / path, entry)


def _set_attributes(place, entry):
    if entry.owner:
        os.lchown(place, *entry.owner)
    for name, value in entry.xattrs:
        os.setxattr(place, name, value)
    if entry.kind != "link":
        place.chmod(entry.mode)
    os.utime(place, (entry.time, entry.time), follow_symlinks=False)


def snapshot(root):
    """Each entry's properties by its path. A time that was not set on purpose is `now`."""
    found, names = {}, {}
    for place in sorted(root.rglob("*")):
        path, status = str(place.relative_to(root)), place.lstat()
        properties = found[path] = {
            "mode": stat.filemode(status.st_mode),
            "owner": (status.st_uid, status.st_gid),
            "time": status.st_mtime_ns / 1e9 if status.st_mtime < LONG_AGO + 10**6 else "now",
        }
        if stat.S_ISLNK(status.st_mode):
            properties["target"] = os.readlink(place)
        elif hasattr(os, "listxattr"):
            properties["xattrs"] = {n: os.getxattr(place, n).hex() for n in os.listxattr(place)}
        if stat.S_ISREG(status.st_mode):
            properties["content"] = hashlib.sha256(place.read_bytes()).hexdigest()[:8]
            properties["names"] = names.setdefault(status.st_ino, [])
            properties["names"].append(path)
        elif stat.S_ISCHR(status.st_mode):
            properties["device"] = status.st_rdev
    return found
