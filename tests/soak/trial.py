"""One transfer that a fault strikes, and the same command again."""

import contextlib
import dataclasses
import os
import re
import shutil
import signal
import sys
import time

from tests.soak import promise
from tests.soak.commands import OPERATIONS, Command
from tests.soak.disk import small_disk
from tests.soak.link import HOST, Link
from tests.soak.promise import Promise
from tests.soak.scenarios import TOP, build, rival
from tests.support.trees import snapshot

HANG_SECONDS = 120
POLL_SECONDS = 0.005
LINK_TIMEOUT = "0.5"
COLD_SHARE = 0.05 if sys.platform == "linux" else 1  # elsewhere a fork is not safe to run in


class Hang(Exception):
    pass


class Trial:
    """Use it in `with`, and call `rehearse` or `run`."""

    def __init__(self, folder, scenario, fault, rng):
        self.folder, self.scenario, self.fault, self.rng = folder, scenario, fault, rng
        self.source, self.target = folder / "sources/first", folder / "disk/target"
        self.filler = folder / "disk/filler"
        if fault and fault.same_folder:
            self.scenario, self.target = (
                dataclasses.replace(scenario, old=scenario.new),
                self.source,
            )
        self.promise = Promise(self.scenario.old, [scenario.new], "--delete" in scenario.options)
        self.breaches, self.moment = [], None
        self.struck = self.server_struck = False
        self.link = self.lane = self.server = self.client = self._rival = None
        self._commands, self._cold = [], False
        self._halt_before = fault.halt_before if fault else OPERATIONS

    def __enter__(self):
        self.folder.mkdir()
        self._stack = contextlib.ExitStack()
        self._stack.callback(_remove, self.folder)
        if self.fault and self.fault.small_disk:
            self._stack.enter_context(small_disk(self.folder / "disk"))
        build(self.source, self.scenario.new)
        if self.target != self.source:
            build(self.target, self.scenario.old)
        return self

    def __exit__(self, kind, *_):
        with self._stack:
            for command in self._commands:
                command.kill()
                if "Traceback" in command.output:
                    self.breaches.append((promise.TRACEBACK, command.output))
            if self.link:
                self.link.close()
        if kind is Hang:
            self.breaches.append((promise.HANG, ""))
        return kind is Hang

    def rehearse(self):
        """Sync with no fault, and return how many bytes and file operations there were."""
        self._start({})
        self._wait(self.client.ended)
        self._check_finished(self.client)
        counts = {"up": self.link.up.passed, "down": self.link.down.passed}
        return counts | {"client": self.client.operations, "server": self.server.operations}

    def run(self, counts):
        self._start(self._choose_moment(counts))
        self._wait(self.client.ended)
        self.server.count_from_here(0)
        self._wait(lambda: self._rival is None or self._rival.ended())
        self._check_struck()
        self.fault = None
        shutil.rmtree(self.filler, ignore_errors=True)
        if self.server_struck:
            self._wait(self.server.ended)
            self._expect_code(self.server, (-signal.SIGKILL,))
            self._serve()
        again = self._sync(self.source, self._port)  # a server may be busy with the first still
        self._wait(again.ended)
        self._check_finished(again)

    def start_rival(self):
        other, version = self.folder / "sources/second", rival(self.rng, self.scenario.new)
        build(other, version)
        self.promise.news.append(version)
        self._rival = self._sync(other, self._port)
        until = time.monotonic() + self.rng.choice([0, 0.02, 0.05, 0.1, 1])
        while time.monotonic() < until and not self._rival.ended():  # it may overtake the first
            time.sleep(POLL_SECONDS)

    def _choose_moment(self, counts):
        self._cold = self.rng.random() < COLD_SHARE
        receiver = "server" if self.scenario.direction == "push" else "client"
        places = ["client", "server", receiver, receiver] * (not (self._cold or self.fault.on_link))
        place = self.rng.choice(["up", "down", *places])
        at = self.rng.randint(1, max(1, counts[place]))
        if place in ("up", "down"):  # as often in the handshake and the rounds as in the literals
            at = self.rng.choice([at, at, round(at ** self.rng.uniform(0.3, 1))]) - 1
        self.moment = f"{place} {at}{' (cold)' * self._cold}"
        return {place: at}

    def _start(self, moment):
        self._serve()
        self.server.count_from_here(moment.get("server", 0))
        self.link = Link(self._port)
        self.link.up.halt_at, self.link.down.halt_at = moment.get("up"), moment.get("down")
        self.lane = self.link.up if "up" in moment else self.link.down
        options = ["--timeout", LINK_TIMEOUT] if self.fault and self.fault.on_link else []
        halt_at = moment.get("client", 0)
        self.client = self._sync(self.source, self.link.port, *options, halt_at=halt_at)

    def _command(self, *arguments, halt_at=0):
        log, before = self.folder / f"log-{len(self._commands)}", self._halt_before
        command = Command(arguments, log, cold=self._cold, halt_at=halt_at, halt_before=before)
        self._commands.append(command)
        return command

    def _serve(self):
        root = self.target if self.scenario.direction == "push" else self.source.parent
        self.server = self._command("serve", root, "--bind", HOST, "--port", 0, "--allow-delete")
        self._wait(lambda: "To use it" in self.server.output)
        self._port = int(re.search(rf"{HOST}:(\d+)", self.server.output)[1])

    def _sync(self, source, port, *options, halt_at=0):
        ends = {
            "push": [source / TOP, f"{HOST}:{port}"],
            "pull": [f"{HOST}:{port}/{source.name}/{TOP}", self.target],
        }
        direction, options = self.scenario.direction, (*self.scenario.options, *options)
        return self._command(direction, *ends[direction], *options, halt_at=halt_at)

    def _wait(self, condition):
        deadline = time.monotonic() + HANG_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise Hang
            if self.client is None:
                time.sleep(POLL_SECONDS)
                continue
            self.link.step(POLL_SECONDS)
            self.server.ended()
            for halted in (it for it in (self.lane, self.client, self.server) if it.halted):
                if self.fault and not self.client.ended():
                    self.struck = self.fault.strike(self) is not False
                halted.resume()

    def _check_struck(self):
        found = _settled_snapshot(self.target)
        self.breaches += self.promise.after_a_fault(found)
        for client in filter(None, [self.client, self._rival]):
            self._expect_code(client, self.fault.exit_codes if self.struck else self._unstruck())
            if client.code == 0:
                self.breaches += self.promise.after_exit_0(found)

    def _unstruck(self):
        """On a busy machine the short timeout may end a link before its fault does."""
        return self.fault.exit_codes if self.fault.on_link else ()

    def _check_finished(self, client):
        self.server.signal(signal.SIGTERM)
        self._wait(self.server.ended)
        self._expect_code(self.server, ())
        if client.code:
            self.breaches.append((promise.UNFINISHED, client.output))
            return
        source = snapshot(self.source)
        if source not in self.promise.news:
            self.breaches.append((promise.WRONG, "the source has changed"))
        self.breaches += self.promise.after_the_rerun(snapshot(self.target), source)

    def _expect_code(self, command, codes):
        if command.code not in (0, *codes):
            self.breaches.append((promise.ODD_EXIT, f"{command.code}: {command.output}"))


def _settled_snapshot(root):
    """A server goes on for a moment after its client has gone, so entries may vanish."""
    while True:
        with contextlib.suppress(FileNotFoundError, IsADirectoryError, NotADirectoryError):
            if (found := snapshot(root)) == snapshot(root):
                return found


def _remove(folder):
    for path, _, _ in os.walk(folder):
        os.chmod(path, 0o700)
    shutil.rmtree(folder)
