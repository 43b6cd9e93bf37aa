"""Histories of `sync` and `--watch` with real processes, which are killed, stopped and cut off.

No version that a user wrote and did not replace or delete may be lost, and the sides must converge.
"""

import contextlib
import itertools
import os
import re
import signal
import stat
import time

from tests.soak import promise
from tests.soak.commands import OPERATIONS, Command, Watch
from tests.soak.link import HOST, Link
from tests.soak.trial import CAN_FORK, HANG_SECONDS, POLL_SECONDS, Hang, remove
from tests.support.engine import some_text, with_byte_edits

WAYS = "sync", "sync-watch", "push-watch", "pull-watch"
TOP = "top"
_NAMES = "a", "b.txt", "c"
_ROUNDS = 10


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
        (draft := self._scratch / "draft").write_bytes(content)
        try:
            os.link(draft, path)
            self.alive.add(content)
        finally:
            draft.unlink()

    def _remove(self, path):
        (bin := self._scratch / f"bin-{next(self._numbers)}").mkdir()
        with contextlib.suppress(FileNotFoundError):
            os.rename(path, bin / "entry")
        self.alive -= {content for _, _, content in contents(bin).values()}


class History:
    """`run` fills `strikes` with the faults that struck, and `breaches` with what went wrong."""

    def __init__(self, folder, way, rng):
        self.strikes, self.breaches = [], []
        self._folder, self._way, self._rng = folder, way, rng
        self._laptops = [folder / f"laptop-{n}" for n in range(2 if "sync" in way else 1)]
        self._served, self._users = folder / "served", Users(folder, rng)
        self._tops = [side / TOP for side in (self._served, *self._laptops)]
        self._written = {"push-watch": self._tops[1:], "pull-watch": self._tops[:1]}.get(
            way, self._tops
        )
        self._commands, self._port = [], 0
        self._relay_port = 0  # always the same, since a pair's state goes by its address

    def run(self):
        for top in self._tops:
            top.mkdir(parents=True)
        self._users.write(self._written[0] / "anchor")
        os.environ["XDG_STATE_HOME"] = str(self._folder / "state")
        try:
            self._serve()
            (self._run_and_strike if self._way == "sync" else self._watch_and_strike)()
            self._check_nothing_is_lost()
        except Hang:
            outputs = "\n".join(command.output[-600:] for command in self._commands[-3:])
            trees = [contents(top).items() for top in self._tops]
            differing = {path for tree in trees for path, _ in tree ^ trees[0]}
            self.breaches.append((promise.HANG, f"{sorted(differing)} differ\n{outputs}"))
        finally:
            for command in self._commands:
                command.kill()
                if "Traceback" in command.output:
                    self.breaches.append((promise.TRACEBACK, command.output))
            remove(self._folder)

    def _run_and_strike(self):
        rng = self._rng
        for _ in range(_ROUNDS):
            self._change_some()
            fault = rng.choice(["cut", "kill-client", "kill-server", "user", None])
            link = Link(self._port, self._relay_port)
            self._relay_port = link.port
            with contextlib.closing(link):
                at, lane = round(60 ** rng.random()), rng.choice([link.up, link.down])
                lane.halt_at = (
                    round(20_000 ** rng.uniform(0.4, 1)) if fault in ("cut", "user") else None
                )
                self._server.count_from_here(at * (fault == "kill-server"))
                client = self._client(
                    rng.choice(self._laptops), link.port, at * (fault == "kill-client")
                )
                self._wait(lambda: client.ended() or self._strike(fault, client, link, lane), link)  # noqa: B023
                self._server.count_from_here(0)
            self._server.ended()
            self._server.resume()
            if self._server.ended():
                self._serve()
            if client.code not in (0, 3, 8, -signal.SIGKILL):
                self.breaches.append((promise.ODD_EXIT, f"{client.code}: {client.output}"))
            self._check_nothing_is_lost()
        self._server.kill()  # it may still be busy with a run that was cut
        self._serve()
        for number, laptop in enumerate([*self._laptops, self._laptops[0], *self._laptops]):
            with contextlib.closing(Link(self._port, self._relay_port)) as link:
                self._wait((client := self._client(laptop, link.port)).ended, link)
            if client.code or (number > 2 and not re.search(r"changes +none", client.output)):
                self.breaches.append((promise.UNFINISHED, client.output))
        if not self._converged():
            self.breaches.append((promise.UNFINISHED, "the sides differ"))

    def _strike(self, fault, client, link, lane):
        self._server.ended()
        if lane.halted or client.halted or self._server.halted:
            self.strikes.append(fault)
            lane.resume()
            if fault == "cut":
                link.close()
            elif fault == "user":
                self._change_some()
            else:
                (client if client.halted else self._server).kill()
                client.halted = self._server.halted = False

    def _watch_and_strike(self):
        rng, clients = self._rng, [self._watcher(laptop) for laptop in self._laptops]
        for _ in range(_ROUNDS):
            self._change_some(pause=0.03)
            number = rng.randrange(len(clients))
            fault = rng.choice(["kill-client", "kill-server", "sleep", None])
            if fault == "kill-client":
                clients[number].kill()
                clients[number] = self._watcher(self._laptops[number])
            elif fault == "kill-server":
                self._server.kill()
                self._change_some()
                self._serve()
                time.sleep(rng.random())
            elif fault == "sleep":  # only others work meanwhile, as when a laptop's lid is closed
                clients[number].signal(signal.SIGSTOP)
                time.sleep(rng.choice([0.1, 1.5]))
                clients[number].resume()
            self.strikes += [fault] * bool(fault)
        self._wait(lambda: self._converged() or any(client.ended() for client in clients))
        for client in clients:
            client.signal(signal.SIGTERM)
            self._wait(client.ended)
            if client.code:
                self.breaches.append((promise.ODD_EXIT, f"{client.code}: {client.output}"))

    def _watcher(self, laptop):
        client = self._client(laptop, self._port, 0, "--watch", "--timeout", 1)
        self._wait(lambda: re.search("In step|Behind", client.output) or client.ended())
        # On a busy machine the short timeout may end the very first connection.
        return self._watcher(laptop) if client.code == 3 else client

    def _change_some(self, pause=0):
        for _ in range(self._rng.randint(1, 8)):
            self._users.change(self._rng.choice(self._written))
            time.sleep(self._rng.random() * pause)

    def _converged(self):
        first, *others = map(contents, self._tops)
        return all(other == first for other in others)

    def _check_nothing_is_lost(self):
        missing = self._users.alive
        for _ in range(3):  # a server whose client has gone may be in the middle of a rename
            for top in self._tops:
                missing = missing - {content for _, _, content in contents(top).values()}
        self.breaches += [(promise.LOST, f"version {content.split()[0]}") for content in missing]
        self._users.alive -= missing

    def _command(self, *arguments, halt_at=0):
        log, journal = (
            self._folder / f"{kind}-{len(self._commands)}" for kind in ("log", "journal")
        )
        journal.touch()
        watch = Watch(journal, self._folder, OPERATIONS, ()) if CAN_FORK else None
        self._commands.append(Command(arguments, log, watch, halt_at))
        return self._commands[-1]

    def _serve(self):
        options = "--bind", HOST, "--port", self._port, "--allow-delete"
        server = self._server = self._command("serve", self._served, *options)
        self._wait(lambda: re.search(rf"{HOST}:\d+\D", server.output))
        self._port = int(re.search(rf"{HOST}:(\d+)", server.output)[1])

    def _client(self, laptop, port, halt_at=0, *options):
        command = {
            "push-watch": ["push", laptop / TOP, f"{HOST}:{port}", "--delete", "--yes"],
            "pull-watch": ["pull", f"{HOST}:{port}/{TOP}", laptop, "--delete", "--yes"],
        }.get(self._way, ["sync", laptop / TOP, f"{HOST}:{port}"])
        return self._command(*command, *options, halt_at=halt_at)

    def _wait(self, condition, link=None):
        deadline = time.monotonic() + HANG_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise Hang
            link.step(POLL_SECONDS) if link else time.sleep(10 * POLL_SECONDS)
