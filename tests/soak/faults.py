"""The faults. Each strikes a trial that has been halted at a byte or at a file operation."""

import contextlib
import errno
import functools
import os
import signal
import stat
from collections.abc import Callable
from dataclasses import dataclass

from tests.soak import disk
from tests.soak.commands import OPERATIONS
from tests.support.trees import snapshot

LINK, AUTH, PROTOCOL, FILE, PARTIAL = 3, 4, 5, 6, 8


@dataclass(frozen=True)
class Fault:
    strike: Callable
    """Takes the trial, and returns False if it found nothing to strike."""
    exit_codes: tuple
    """Those that the client may give, besides 0."""
    places: tuple = ("link", "either", "receiver")
    """Where it may halt: at a byte of the link, or at a file operation of a process."""
    halt_before: tuple = OPERATIONS
    from_outside: bool = False
    """Whether the destination also changes in ways that the journal does not put in order."""
    needs_server: bool = False
    small_disk: bool = False
    same_folder: bool = False


def _cut(trial):
    trial.link.close(reset=trial.rng.random() < 0.5)


def _stall(trial):
    for lane in trial.rng.choice([[trial.lane], [trial.link.up, trial.link.down]]):
        lane.stalled = True


def _damage(trial):
    """Flip a bit, lose a byte, or gain one."""
    byte = trial.lane.waiting[0]
    flipped = byte ^ 1 << trial.rng.randrange(8)
    trial.lane.waiting[:1] = trial.rng.choice([[flipped], [flipped], [], [flipped, byte]])


def _signal(side, number, trial):
    command = getattr(trial, side)
    if command.ended():
        return False
    command.signal(number)
    trial.server_struck = side == "server"
    return True


def _fail(error_numbers, trial):
    """Once, a few times, or for the rest of the run."""
    trial.receiver.fail(trial.rng.choice(error_numbers), trial.rng.choice([1, 1, 1, 3, 10**9]))


def _fill_the_disk(trial):
    if trial.rng.random() < 0.6:
        disk.use_up_blocks(trial.filler, trial.rng.choice([0, 4096, 50_000]))
    else:
        disk.use_up_inodes(trial.filler, trial.rng.randrange(4))


def _meddle(root, version, rng, before):
    """Grow, shrink or change one file by one system call. Return its path and new content.

    `before` gets its path and the content that it had.
    """
    files = [path for path, (mode, _, content) in version.items() if stat.S_ISREG(mode) and content]
    writable = [path for path in files if version[path][0] & stat.S_IWUSR]
    if writable:
        path = rng.choices(writable, [len(version[path][2]) for path in writable])[0]
        with contextlib.suppress(OSError):  # the transfer has removed it
            descriptor = os.open(root / path, os.O_RDWR | os.O_NOFOLLOW)
            with open(descriptor, "rb", buffering=0) as file:
                size = os.fstat(descriptor).st_size
                if os.fstat(descriptor).st_nlink > 1:  # other paths would change with it
                    return {}
                before[path] = os.pread(descriptor, size, 0)
                at = rng.choice([size, rng.randint(0, size), rng.randint(0, size)])
                if at < size and rng.random() < 0.5:
                    os.ftruncate(descriptor, at)
                else:
                    os.pwrite(descriptor, rng.randbytes(rng.choice([1, 5000])), at)
                return {path: file.read()}
    return {}


def _change_the_source(trial):
    if trial.scenario.moves and snapshot(trial.source).keys() != trial.scenario.new.keys():
        return False
    changed = _meddle(trial.source, trial.scenario.new, trial.rng, {})
    trial.promise.news.append(trial.scenario.landed(snapshot(trial.source)))
    return bool(changed)


def _change_the_old_file(trial):
    before = {}
    trial.promise.meddled = _meddle(trial.target, trial.scenario.old, trial.rng, before)
    trial.promise.overwritten = before
    return bool(trial.promise.meddled)


def _same_folder(trial):
    """That is the fault; half of the time the link is cut as well."""
    if trial.rng.random() < 0.5:
        trial.link.close()


def _on_link(strike, *codes):
    return Fault(strike, codes, places=("link",), needs_server=True)


def _signals(side, number, *codes):
    return Fault(functools.partial(_signal, side, number), codes, needs_server=side == "server")


def _failing(group, *error_numbers):
    strike = functools.partial(_fail, (errno.EIO, errno.ENOSPC, *error_numbers))
    return Fault(strike, (FILE, PARTIAL), places=("receiver",), halt_before=(group,))


_CHANGES = tuple(group for group in OPERATIONS if group != "read")
FAULTS = {
    "cut": _on_link(_cut, LINK),
    "stall": _on_link(_stall, LINK),
    "damage": _on_link(_damage, LINK, AUTH, PROTOCOL),
    "kill-client": _signals("client", signal.SIGKILL, -signal.SIGKILL),
    "kill-server": _signals("server", signal.SIGKILL, LINK),
    "ctrl-c-client": _signals("client", signal.SIGINT, 128 + signal.SIGINT, -signal.SIGINT),
    "ctrl-c-server": _signals("server", signal.SIGINT, LINK),
    "power-cut": Fault(
        lambda trial: trial.cut_the_power(),
        (-signal.SIGKILL,),
        places=("receiver",),
        halt_before=_CHANGES,
    ),
    "failing-mkdir": _failing("mkdir", errno.EACCES),
    "failing-rename": _failing("rename", errno.EACCES),
    "failing-link": _failing("link", errno.EPERM, errno.EMLINK),
    "failing-unlink": _failing("unlink", errno.EACCES),
    "failing-write": _failing("write", errno.EDQUOT),
    "failing-fsync": _failing("fsync"),
    "full-disk": Fault(_fill_the_disk, (FILE, PARTIAL), small_disk=True),
    "source-changes": Fault(_change_the_source, (FILE, PARTIAL)),
    # The last look at a file comes just before it is changed, and is no lock.
    "old-file-changes": Fault(
        _change_the_old_file, (FILE, PARTIAL), halt_before=("read",), from_outside=True
    ),
    "two-clients": Fault(lambda trial: trial.start_rival(), (FILE, PARTIAL), from_outside=True),
    "same-folder": Fault(_same_folder, (LINK,), same_folder=True, needs_server=True),
}
