"""The people in a history, who change files at random, and know which versions must survive."""

import contextlib
import itertools
import os
import shutil
import stat

from tests.support.engine import some_text, with_byte_edits

_NAMES = "a", "b.txt", "c"


def contents(root):
    """Each entry's mode, with a file's time and content. Partial files are left out."""
    found = {}
    for folder, folders, files in os.walk(root):
        for path in (os.path.join(folder, name) for name in folders + files):
            with contextlib.suppress(OSError):  # a watcher is at work
                mode, time = (status := os.lstat(path)).st_mode, status.st_mtime_ns
                if stat.S_ISDIR(mode):
                    found[os.path.relpath(path, root)] = mode, 0, b""
                elif not os.path.basename(path).startswith("."):
                    with open(path, "rb") as file:
                        found[os.path.relpath(path, root)] = mode, time, file.read()
    return found


class Users:
    """They move what they replace or delete out of the tree, and so know just what it was."""

    def __init__(self, scratch, rng):
        self._scratch, self._rng, self._numbers = scratch, rng, itertools.count()
        self._text = some_text(rng, 60_000)
        self.alive = set()
        self.alone = False
        """Whether no run is at work, so that they can simply delete."""

    def change(self, top):
        pick, entries = self._rng.choice, contents(top)
        entries.pop("anchor", None)  # which stays, since an emptied side stops a run
        folders = [path for path, (mode, _, _) in entries.items() if stat.S_ISDIR(mode)]
        new = top / pick(["", *folders]) / pick(_NAMES)
        path = top / pick(sorted(entries)) if entries and self._rng.random() < 0.6 else new
        action = pick(["write"] * 4 + ["folder", "delete", "move"] * 2 + ["mode"])
        with contextlib.suppress(OSError):  # a run got in between
            if action == "mode":
                path.chmod(pick([0o755, 0o750] if path.is_dir() else [0o644, 0o755, 0o600]))
            elif action == "move":
                os.rename(path, new.with_name(f"moved-{next(self._numbers)}"))
            else:
                self._remove(path)
            if action == "folder":
                path.mkdir()
            elif action == "write":
                self.write(path)

    def write(self, path):
        text = self._text[: self._rng.choice([100, 5000, 60_000])]
        content = b"%d\n" % next(self._numbers) + with_byte_edits(self._rng, text, 3)
        descriptor = os.open(draft := self._scratch / "draft", os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            os.write(descriptor, content)
            if self._rng.random() < 0.5:
                os.fsync(descriptor)
            self._publish(draft, path)
            self.alive.add(content)
        finally:
            os.close(descriptor)
            draft.unlink(missing_ok=True)

    def _publish(self, draft, path):
        """Give a file its name, unless a run has just taken that."""
        os.link(draft, path)

    def _remove(self, path):
        if not self.alone:
            self._throw_away(path)
        elif path.is_dir():
            self.alive -= {content for _, _, content in contents(path).values()}
            shutil.rmtree(path)
        elif path.exists():
            self.alive.discard(path.read_bytes())
            path.unlink()

    def _throw_away(self, path):
        (bin := self._scratch / f"bin-{next(self._numbers)}").mkdir()
        with contextlib.suppress(FileNotFoundError):
            os.rename(path, bin / "entry")
        self.alive -= {content for _, _, content in contents(bin).values()}
