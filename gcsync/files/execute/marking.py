"""Writes the mark by which a two-way sync recognises a folder. `disk.marks` describes it."""

import contextlib
import os

from gcsync.files.disk import marks, partials, system
from gcsync.files.disk.attributes import MARK_ATTRIBUTE, NOT_OFFERED
from gcsync.files.disk.durable import sync_now
from gcsync.files.disk.file_systems import FileSystem, file_system

_FAR_AHEAD = (2**31 - 2) * 10**9  # an mtime that keeps gcsync 0.2 from deleting the mark's file


def set_mark(folder: int, pair: bytes, count: int, token: bytes) -> None:
    """Raise the count of one pair, and keep the others. The caller locks and syncs the folder."""
    old = marks.read_mark(folder)
    own = {pair: max(count, old.pop(pair, 0))} if count else {}
    data = marks.stored_form(folder, own | old)
    if marks.uses_attribute(folder):
        try:
            system.set_xattr(folder, MARK_ATTRIBUTE, data)
            return
        except OSError as error:
            # An old tmpfs has no attributes, and is known well enough by its identity.
            if error.errno not in NOT_OFFERED or file_system(folder) is FileSystem.JOURNALED:
                raise
    _write_file(folder, data, partials.name_for(partials.MARK_FILE, token))


def _write_file(folder: int, data: bytes, partial: bytes) -> None:
    file = system.create(folder, partial)
    try:
        try:
            system.write(file, data, 0)
            with contextlib.suppress(OSError):
                system.set_mode(file, marks.FILE_MODE)
            with contextlib.suppress(OSError):
                system.set_times(file, _FAR_AHEAD, _FAR_AHEAD)
            sync_now(file)
        finally:
            os.close(file)
        system.replace(folder, partial, partials.MARK_FILE)
    except OSError:
        with contextlib.suppress(OSError):
            system.unlink(folder, partial)
        raise
