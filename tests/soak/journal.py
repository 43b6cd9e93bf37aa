"""Records what a process does to files, by standing in for the functions of `os`.

Each call runs under one lock, so the journal has the true order, whatever thread made the call.
Files and folders are known by device and inode, and a record is a tuple whose first item names a
method of `power.Disk`. Content is read only when it is synced, so it does not matter by which
calls it got there.
"""

import contextlib
import functools
import itertools
import os
import pickle
import stat
import threading
import types

_real = types.SimpleNamespace(**vars(os))

# The functions that are watched, in the groups in which they are counted, halted and failed.
GROUPS = {
    "read": ("open", "listdir", "scandir"),
    "mkdir": ("mkdir",),
    "rename": ("rename", "replace"),
    "link": ("link", "symlink"),
    "unlink": ("unlink", "remove", "rmdir"),
    "write": ("write", "pwrite", "writev", "pwritev", "ftruncate", "copy_file_range", "sendfile"),
    "attributes": ("utime", "chmod", "fchmod"),
    "fsync": ("fsync", "fdatasync"),
}
_BEYOND_OS = {"sync_file_system": "fsync", "rename_exclusively": "rename", "punch_hole": "write"}


def identity(status):
    return status.st_dev, status.st_ino


def version_of(path, status, dir_fd=None):
    """The mode, time and content, as `snapshot` gives them."""
    mode, content = status.st_mode, None
    if stat.S_ISLNK(mode):
        mode, content = stat.S_IFLNK, os.fsdecode(os.readlink(path, dir_fd=dir_fd))
    elif stat.S_ISREG(mode):
        with open(_real.open(path, os.O_RDONLY, dir_fd=dir_fd), "rb") as file:
            content = file.read()
    return mode, status.st_mtime_ns, content


def read(path):
    """The records of a journal. The last one may be cut short, by a kill."""
    with open(path, "rb") as file, contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(file)


class Recorder:
    """`before(group)` is called ahead of each operation, and may halt or raise.

    `busy[0]` is 1 while an operation may have happened that is not yet in the journal.
    """

    def __init__(self, journal, root, before, busy):
        self._journal = _real.open(journal, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
        self._root, self._before, self._busy = root, before, busy
        self._lock = threading.RLock()
        self._own = set()  # the files that it has made or changed since it last opened them

    def install(self, system):
        """`system` is the module that makes the calls which `os` lacks."""
        for group, names in GROUPS.items():
            for name in filter(vars(_real).__contains__, names):
                setattr(os, name, self._watched(group, getattr(_real, name)))
        for name, group in _BEYOND_OS.items():
            setattr(system, name, self._watched(group, getattr(system, name)))

    @contextlib.contextmanager
    def installed(self, system):
        """For a process that lives on."""
        originals = {name: getattr(system, name) for name in _BEYOND_OS}
        self.install(system)
        try:
            yield
        finally:
            for name in filter(vars(_real).__contains__, itertools.chain(*GROUPS.values())):
                setattr(os, name, getattr(_real, name))
            vars(system).update(originals)
            os.close(self._journal)

    def note_the_state(self, state):
        """Record what the class `state` of a sync is about to remember. SQLite bypasses `os`."""
        record = state.record

        def noted(it, agreements, begun, *others):
            with self._lock:
                self.note("remember", dict(agreements), dict(begun), bool(others))
            record(it, agreements, begun, *others)

        state.record = noted

    def note(self, *record):
        _real.write(self._journal, pickle.dumps(record))

    def _watched(self, group, function):
        name = function.__name__
        recording = getattr(self, f"_{name}", None) or getattr(self, f"_{group}")

        @functools.wraps(function)
        def call(*arguments, **options):
            kind = group
            if name == "open" and arguments[1] & (os.O_CREAT | os.O_TRUNC):
                kind = "write"
            elif group == "write":
                arguments_at = 1 if name == "copy_file_range" else 0
                status = os.fstat(arguments[arguments_at])
                if not stat.S_ISREG(status.st_mode):  # a socket or a pipe, which may block
                    return function(*arguments, **options)
                options = {**options, "status": status}
            with self._lock:
                try:
                    self._before(kind)
                except OSError:
                    if name in GROUPS["fsync"]:
                        self.note("spoil", identity(os.fstat(arguments[0])))
                    elif kind == "fsync":
                        self.note("spoil_all")
                    raise
                self._busy[0] = kind != "read"
                try:
                    return recording(function, *arguments, **options)
                finally:
                    self._busy[0] = 0

        return call

    def _read(self, function, *arguments, **options):
        return function(*arguments, **options)

    def _open(self, function, path, flags, mode=0o777, *, dir_fd=None):
        is_new = flags & os.O_CREAT and not _status(path, dir_fd)
        descriptor = function(path, flags, mode, dir_fd=dir_fd)
        if is_new:
            self._made(path, dir_fd)
        elif flags & os.O_TRUNC:
            self.note("write", identity(os.fstat(descriptor)))
        elif flags & os.O_RDWR:  # a server goes on with what it wrote in an earlier transfer
            self._own.discard(identity(os.fstat(descriptor)))
        return descriptor

    def _mkdir(self, function, path, mode=0o777, *, dir_fd=None):
        function(path, mode, dir_fd=dir_fd)
        self._made(path, dir_fd)

    def _symlink(self, function, target, path, *, dir_fd=None):
        function(target, path, dir_fd=dir_fd)
        self._made(path, dir_fd)

    def _made(self, path, dir_fd):
        status = os.lstat(path, dir_fd=dir_fd)
        self._own.add(identity(status))
        is_link = stat.S_ISLNK(status.st_mode)
        version = version_of(path, status, dir_fd) if is_link else (status.st_mode, None, None)
        self.note("make", _entry(path, dir_fd), identity(status), version)

    def _link(self, function, source, path, *, dst_dir_fd=None, **options):
        function(source, path, dst_dir_fd=dst_dir_fd, **options)
        self.note("link", _entry(path, dst_dir_fd), identity(os.lstat(path, dir_fd=dst_dir_fd)))

    def _rename(self, function, source, path, *, src_dir_fd=None, dst_dir_fd=None):
        moved, replaced = _status(source, src_dir_fd), _status(path, dst_dir_fd)
        function(source, path, src_dir_fd=src_dir_fd, dst_dir_fd=dst_dir_fd)
        if not (replaced and identity(replaced) == identity(moved)):  # which changes nothing
            entries = _entry(source, src_dir_fd), _entry(path, dst_dir_fd)
            self.note("rename", *entries, identity(moved))
            self._lost_a_name(replaced)

    def _unlink(self, function, path, *, dir_fd=None):
        status = _status(path, dir_fd)
        function(path, dir_fd=dir_fd)
        self.note("remove", _entry(path, dir_fd))
        self._lost_a_name(status)

    def _lost_a_name(self, status):
        if status and (status.st_nlink == 1 or stat.S_ISDIR(status.st_mode)):
            self.note("forget", identity(status))

    def _write(self, function, *arguments, status, **options):
        """Writing the very bytes that an earlier file holds can tear nothing."""
        is_earlier = identity(status) not in self._own
        path = f"/dev/fd/{arguments[function.__name__ == 'copy_file_range']}"
        before = is_earlier and version_of(path, status)
        result = function(*arguments, **options)
        if is_earlier and version_of(path, status) == before:
            self.note("set_attributes", identity(status), status.st_mode, None)
        else:
            self._own.add(identity(status))
            is_emptied = function.__name__ == "ftruncate" and not arguments[1]
            self.note("empty" if is_emptied else "write", identity(status))
        return result

    def _attributes(self, function, path, *arguments, **options):
        function(path, *arguments, **options)
        where = {key: options[key] for key in options.keys() & {"dir_fd", "follow_symlinks"}}
        status = os.stat(path, **where)
        self.note("set_attributes", identity(status), status.st_mode, status.st_mtime_ns)

    def _fsync(self, function, descriptor):
        function(descriptor)
        status = os.fstat(descriptor)
        self.note("sync", identity(status), version_of(f"/dev/fd/{descriptor}", status))

    def _sync_file_system(self, function, descriptor):
        function(descriptor)
        self.note("sync_all", dict(_versions(os.fspath(self._root))))


def _versions(path):
    status = os.lstat(path)
    yield identity(status), version_of(path, status)
    if stat.S_ISDIR(status.st_mode):
        for name in _real.listdir(path):
            with contextlib.suppress(FileNotFoundError):  # another process has removed it
                yield from _versions(f"{path}/{name}")


def _status(path, dir_fd):
    with contextlib.suppress(OSError):
        return os.lstat(path, dir_fd=dir_fd)
    return None


def _entry(path, dir_fd):
    """The folder that holds `path`, and its name there."""
    folder, name = os.path.split(os.fsdecode(path).rstrip("/"))
    return identity(os.stat(folder or ".", dir_fd=dir_fd)), name
