"""One transfer that a fault strikes, and the same command again."""

import contextlib
import dataclasses
import os
import re
import shutil
import signal
import stat
import sys
import time

from tests.soak import faults, promise
from tests.soak.commands import OPERATIONS, Command, Watch
from tests.soak.cuts import Cuts
from tests.soak.disk import small_disk
from tests.soak.faults import FAULTS
from tests.soak.link import HOST, Link
from tests.soak.power import Disk
from tests.soak.promise import Promise, certain
from tests.soak.scenarios import TOP, WAYS_WITH_A_SERVER, build, describe, rival
from tests.support.trees import snapshot

HANG_SECONDS = 120
POLL_SECONDS = 0.002
LINK_TIMEOUT = "0.5"
CAN_FORK = sys.platform == "linux"  # elsewhere a forked Python is not safe to run in
COLD_SHARE = 0.03 if CAN_FORK else 1
_RSYNC_CODES = {faults.FILE: 11, faults.PARTIAL: 23, 128 + signal.SIGINT: 20}


class Hang(Exception):
    pass


def moments(fault, job, counts):
    """Where the fault can strike this job, and at how many bytes or operations of each place."""
    if fault.needs_server and job.way not in WAYS_WITH_A_SERVER:
        return []
    if job.moves and fault.from_outside:  # a moved file that another program changes is gone
        return []
    is_meddling = fault.from_outside or fault is FAULTS["source-changes"]
    if "--append-verify" in job.options and is_meddling:  # it skips a file that has not grown
        return []
    receiver = "server" if job.way == "push" else "client"
    sides = {"either": ["client", "server"], "receiver": [receiver] * 2}
    found = [
        (side, sum(counts[side][group] for group in fault.halt_before))
        for place in fault.places
        for side in sides.get(place, ())
        if CAN_FORK and side in counts
    ]
    if "link" in fault.places:
        found += [(lane, counts[lane]) for lane in ("up", "down") if lane in counts]
    return [(place, count) for place, count in found if count]


class Trial:
    """Use it in `with`, and call `rehearse` or `run`."""

    def __init__(self, folder, scenario, fault, rng):
        self.folder, self.scenario, self.fault, self.rng = folder, scenario, fault, rng
        self.source, self.target = folder / "sources/first", folder / "disk/target"
        self.filler = folder / "disk/filler"
        if fault and fault.same_folder:
            same = {"old": scenario.new, "bystanders": {}, "second_names": {}}
            self.scenario, self.target = dataclasses.replace(scenario, **same), self.source
        self.promise = Promise(self.scenario, [scenario.landed(scenario.new)])
        self.breaches, self.moment, self.cut_moments, self.transcript = [], None, 0, ""
        self.struck = self.server_struck = self._power_is_off = False
        self.link = self.lane = self.server = self.client = self._rival = self._cuts = None
        self._commands, self._port = [], None
        groups = fault.halt_before if fault else OPERATIONS
        watch = Watch(folder / "journal", self.target, groups, scenario.circumstances)
        self._watch = watch if CAN_FORK else None

    def __enter__(self):
        self.folder.mkdir()
        scenario = self.scenario
        self._stack = contextlib.ExitStack()
        self._stack.callback(remove, self.folder)
        if self.fault and self.fault.small_disk:
            self._stack.enter_context(small_disk(self.folder / "disk"))
        build(self.source, scenario.new, scenario.first_names(scenario.new))
        if self.target != self.source:
            scenario.build_destination(self.target)
        return self

    def __exit__(self, kind, *_):
        with self._stack:
            for command in self._commands:
                command.kill()
                self.transcript += f"{command.line}: exit {command.code}\n{command.output}"
                if "Traceback" in command.output:
                    self.breaches.append((promise.TRACEBACK, command.output))
            if self.link:
                self.link.close()
        self.hung = kind is Hang
        if self.hung:
            self.breaches.append((promise.HANG, ""))
        return self.hung

    @property
    def receiver(self):
        return self.server if self.scenario.way == "push" else self.client

    def rehearse(self):
        """Sync with no fault, and return how many bytes and file operations there were."""
        self._start({})
        self._wait(self.client.ended)
        counts = {"client": self.client.operations}
        if self.server:
            counts |= {"up": self.link.up.passed, "down": self.link.down.passed}
            counts["server"] = self.server.operations
        self._check_finished(self.client)
        return counts

    def run(self, counts):
        self._start(self._choose_moment(counts))
        self._wait(self.client.ended)
        if self.server:
            self.server.count_from_here(0)
        self._wait(lambda: self._rival is None or self._rival.ended())
        if self._power_is_off:
            self._restart_the_machine()
        self._check_struck()
        self.fault = None
        shutil.rmtree(self.filler, ignore_errors=True)
        if self.server and self.server_struck:
            self._wait(self.server.ended)
            self._expect_code(self.server, (-signal.SIGKILL,))
            self._serve()
        again = self._sync(self.source, self._port)  # a server may be busy with the first still
        self._wait(again.ended)
        self._check_finished(again)

    def start_rival(self):
        other, version = self.folder / "sources/second", rival(self.rng, self.scenario.new)
        build(other, version)
        self.promise.news.append(self.scenario.landed(version))
        self._rival = self._sync(other, self._port)
        until = time.monotonic() + self.rng.choice([0, 0.02, 0.05, 0.1, 1])
        while time.monotonic() < until and not self._rival.ended():  # it may overtake the first
            time.sleep(POLL_SECONDS)

    def cut_the_power(self):
        for command in self._commands:
            command.kill()
        self._power_is_off = self.server_struck = True

    def _restart_the_machine(self):
        """Replace the destination by one of the states that its disk may be in."""
        self._check_cuts(snapshot(self.target))
        if self._cuts:
            version, files = self._cuts.disk.cut(self.rng)
            remove(self.target)
            build(self.target, version, files)
            self._follow_the_journal()

    def _follow_the_journal(self):
        self._watch.journal.write_bytes(b"")
        self._cuts = Cuts(Disk(self.target), self._watch.journal, self.promise)

    def _choose_moment(self, counts):
        place, count = self.rng.choice(moments(self.fault, self.scenario, counts))
        at = self.rng.randint(1, count)
        if place in ("up", "down"):  # as often in the handshake and the rounds as in the literals
            at = self.rng.choice([at, at, round(at ** self.rng.uniform(0.3, 1))]) - 1
            if self.rng.random() < COLD_SHARE:
                self._watch = None
        self.moment = f"{place} {at}{'' if self._watch else ' (cold)'}"
        return {place: at}

    def _start(self, moment):
        if self._watch and not (self.fault and self.fault.from_outside):
            self._follow_the_journal()
        port, options = None, []
        if self.scenario.way in WAYS_WITH_A_SERVER:
            self._serve()
            self.server.count_from_here(moment.get("server", 0))
            self.link = Link(self._port)
            self.link.up.halt_at, self.link.down.halt_at = moment.get("up"), moment.get("down")
            self.lane = self.link.up if "up" in moment else self.link.down
            port, options = self.link.port, ["--timeout", LINK_TIMEOUT] * self._breaks_the_link
        self.client = self._sync(self.source, port, *options, halt_at=moment.get("client", 0))

    @property
    def _breaks_the_link(self):
        return bool(self.fault) and self.fault.places == ("link",)

    def _command(self, *arguments, halt_at=0):
        log = self.folder / f"log-{len(self._commands)}"
        self._commands.append(Command(arguments, log, self._watch, halt_at))
        return self._commands[-1]

    def _serve(self):
        root = self.target if self.scenario.way == "push" else self.source.parent
        self.server = self._command("serve", root, "--bind", HOST, "--port", 0, "--allow-delete")
        self._wait(lambda: re.search(rf"{HOST}:\d+\D", self.server.output))
        self._port = int(re.search(rf"{HOST}:(\d+)", self.server.output)[1])

    def _sync(self, source, port, *options, halt_at=0):
        command = {
            "push": ["push", source / TOP, f"{HOST}:{port}"],
            "pull": ["pull", f"{HOST}:{port}/{source.name}/{TOP}", self.target],
            "local": ["push", source / TOP, self.target],
            "rsync": ["rsync", "-a", source / TOP, self.target],
        }[self.scenario.way]
        return self._command(*command, *self.scenario.options, *options, halt_at=halt_at)

    def _wait(self, condition):
        deadline = time.monotonic() + HANG_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise Hang
            if self.link:
                self.link.step(POLL_SECONDS)
                self.server.ended()
            else:
                time.sleep(POLL_SECONDS)
            for halted in (it for it in (self.lane, self.client, self.server) if it and it.halted):
                if self.fault and not self.client.ended():
                    self.struck = self.fault.strike(self) is not False
                halted.resume()

    def _check_struck(self):
        found = _settled_snapshot(self.target)
        self.transcript += f"After the fault:\n{describe(found)}"
        if self.scenario.moves:
            left = self.scenario.landed(snapshot(self.source))
            self.breaches += self.promise.of_the_source(left, found)
        found = certain(found)
        self.breaches += self.promise.at_any_moment(found)
        # On a busy machine the short timeout may end a link before its fault does.
        codes = self.fault.exit_codes if self.struck or self._breaks_the_link else ()
        for client in filter(None, [self.client, self._rival]):
            self._expect_code(client, codes)
            if client.code == 0:
                self.breaches += self.promise.after_exit_0(found)

    def _check_finished(self, client):
        if self.server:
            self.server.signal(signal.SIGTERM)
            self._wait(self.server.ended)
            self._expect_code(self.server, ())
        if client.code:
            self.breaches.append((promise.UNFINISHED, client.output))
            return
        source, found = self.scenario.landed(snapshot(self.source)), snapshot(self.target)
        if self.scenario.moves:
            self.breaches += (
                (promise.UNFINISHED, at) for at in source if source[at][2] is not None
            )
            source = self.promise.news[-1]
        if source not in self.promise.news:
            self.breaches.append((promise.WRONG, "the source has changed"))
        self.breaches += self.promise.after_the_rerun(found, source)
        self._check_hard_links(source)
        self._check_cuts(found)

    def _check_hard_links(self, source):
        if "-H" in self.scenario.options and "no-hard-links" not in self.scenario.circumstances:
            for path, first in self.scenario.first_names(source).items():
                is_file = stat.S_ISREG(source[path][0])
                if is_file and not (self.target / path).samefile(self.target / first):
                    self.breaches.append((promise.UNFINISHED, f"{path} is no link to {first}"))

    def _check_cuts(self, found):
        if any(command.died_unrecorded for command in self._commands):
            self._cuts = None
        if self._cuts:
            self.breaches += self._cuts.check(found)
            self.cut_moments += self._cuts.moments

    def _expect_code(self, command, codes):
        if self.scenario.way == "rsync":
            codes = [_RSYNC_CODES.get(code, code) for code in codes]
        if command.code not in (0, *codes):
            self.breaches.append((promise.ODD_EXIT, f"{command.code}: {command.output}"))


def _settled_snapshot(root):
    """A server goes on for a moment after its client has gone, so entries may vanish."""
    while True:
        with contextlib.suppress(FileNotFoundError, IsADirectoryError, NotADirectoryError):
            if (found := snapshot(root)) == snapshot(root):
                return found


def remove(folder):
    for path, _, _ in os.walk(folder):
        os.chmod(path, 0o700)
    shutil.rmtree(folder)
