"""Histories of `sync` in which the served folder lies on a real exFAT disk, which takes root.

The disk has no modes, links, ctimes or identity. Between runs it is plugged in again, or gives way
for one run to another disk that holds an older copy.
"""

import contextlib
import os
import shutil
import stat
import subprocess

from gcsync.files.disk import system
from tests.soak import promise
from tests.soak.in_step import TOP, History
from tests.soak.link import Link
from tests.soak.trial import remove
from tests.soak.users import Users, contents
from tests.support.loop_disks import loop_disk

WAY = "sync-exfat"
_DISK_BYTES = 32 << 20


class ExfatUsers(Users):
    """They prepare and throw away the disk's files on that disk, since a rename cannot leave it."""

    def __init__(self, scratch, rng, served):
        super().__init__(scratch, rng)
        self._own_scratch, self._served = scratch, served

    def change(self, top):
        self._scratch = self._served if top.parent == self._served else self._own_scratch
        super().change(top)

    def _publish(self, draft, path):
        with contextlib.ExitStack() as stack:
            folders = [os.open(one.parent, os.O_RDONLY) for one in (draft, path)]
            for folder in folders:
                stack.callback(os.close, folder)
            system.rename(folders[0], os.fsencode(draft.name), folders[1], os.fsencode(path.name))


class ExfatHistory(History):
    faults = "cut", "kill-client", "kill-server", "user", None

    def __init__(self, folder, rng):
        super().__init__(folder / "history", "sync", rng)
        self._home, self._mounts = folder, contextlib.ExitStack()
        self._users = ExfatUsers(self._folder, rng, self._served)

    def run(self):
        self._served.mkdir(parents=True)
        try:
            with self._mounts:
                image = self._home / "disk.img"
                self._device = self._mounts.enter_context(
                    loop_disk("exfat", _DISK_BYTES, image, self._served)
                )
                super().run()
        finally:
            remove(self._home)

    def _tidy_up(self):
        """The disk must be unmounted first."""

    def _between_runs(self, laptop):
        fault = self._rng.choice(["replug", "other-disk", None, None])
        if fault is None or not self._has_synced(laptop):
            return
        self.strikes.append(fault)
        self._server.kill()
        subprocess.run(["umount", self._served], check=True)
        if fault == "other-disk":
            with loop_disk("exfat", _DISK_BYTES, self._home / "other.img", self._served):
                self._sync_with_another_disk(laptop)
        subprocess.run(["mount.exfat-fuse", self._device, self._served], capture_output=True)
        self._serve()

    def _has_synced(self, laptop):
        return self._whole_run(laptop).code == 0

    def _sync_with_another_disk(self, laptop):
        (self._served / TOP).mkdir()
        shutil.copyfile(laptop / TOP / "anchor", self._served / TOP / "anchor")
        (self._served / TOP / "older").write_text("a file that was deleted long ago")
        before = contents(laptop / TOP)
        self._serve()
        client = self._whole_run(laptop)
        self._server.kill()
        if client.code != 6 or contents(laptop / TOP) != before:
            self.breaches.append((promise.LOST, f"another disk was followed: {client.output}"))

    def _whole_run(self, laptop):
        with contextlib.closing(Link(self._port, self._relay_port)) as link:
            self._relay_port = link.port
            self._wait((client := self._client(laptop, link.port)).ended, link)
        return client

    def _converged(self):
        """A laptop must not have taken the disk's modes, which give everyone everything."""
        trees = list(map(contents, self._tops))
        if any(mode & stat.S_IWOTH for tree in trees[1:] for mode, _, _ in tree.values()):
            return False
        first, *others = ({path: entry[2] for path, entry in tree.items()} for tree in trees)
        return all(other == first for other in others)
