"""Histories of `sync` and `--watch` with real processes, which are killed, stopped and cut off,
and whose machines lose their power.

No version that a user wrote and did not replace or delete may be lost, and the sides must converge.
"""

import contextlib
import os
import re
import shutil
import signal
import time

from tests.soak import promise
from tests.soak.commands import OPERATIONS, Command, Watch
from tests.soak.link import HOST, Link
from tests.soak.outage import Outage
from tests.soak.trial import CAN_FORK, HANG_SECONDS, POLL_SECONDS, Hang, remove
from tests.soak.users import Users, contents

WAYS = "sync", "sync-watch", "push-watch", "pull-watch"
TOP = "top"
_ROUNDS = 10
_POWER_CUTS = ["power-cut"] * 2 * CAN_FORK


class History:
    """`run` fills `strikes` with the faults that struck, and `breaches` with what went wrong."""

    faults = "cut", "kill-client", "kill-server", "user", None, *_POWER_CUTS

    def __init__(self, folder, way, rng):
        self.strikes, self.breaches, self.cut_moments = [], [], 0
        self._folder, self._way, self._rng = folder, way, rng
        self._disks, self._journal = folder / "disks", folder / "journal"
        self._laptops = [self._disks / f"laptop-{n}" for n in range(2 if "sync" in way else 1)]
        self._served, self._users = self._disks / "served", Users(folder, rng)
        self._tops = [side / TOP for side in (self._served, *self._laptops)]
        self._written = {"push-watch": self._tops[1:], "pull-watch": self._tops[:1]}.get(
            way, self._tops
        )
        self._commands, self._port = [], 0
        self._relay_port = 0  # always the same, since a pair's state goes by its address

    def run(self):
        for top in self._tops:
            top.mkdir(parents=True)
        self._users.write(self._tops[-1] / "anchor")
        for top in self._tops[:-1]:
            shutil.copyfile(anchor := self._tops[-1] / "anchor", top / "anchor")
            os.utime(top / "anchor", ns=(anchor.stat().st_mtime_ns,) * 2)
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
            self._tidy_up()

    def _tidy_up(self):
        remove(self._folder)

    def _between_runs(self, laptop):
        """Nothing happens to an ordinary disk."""

    def _run_and_strike(self):
        rng = self._rng
        for _ in range(_ROUNDS):
            self._change_some()
            fault = rng.choice(self.faults)
            laptop = rng.choice(self._laptops)
            if fault == "power-cut":
                self._run_into_an_outage(laptop)
            else:
                self._run_once(laptop, fault)
            if self._server.ended():
                self._serve()
            self._between_runs(laptop)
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

    def _run_once(self, laptop, fault):
        rng, link = self._rng, Link(self._port, self._relay_port)
        self._relay_port = link.port
        with contextlib.closing(link):
            at, lane = self._some_operation(fault), rng.choice([link.up, link.down])
            if fault in ("cut", "user"):
                lane.halt_at = round(20_000 ** rng.uniform(0.4, 1))
            struck = rng.choice(["client", "server"]) if fault == "power-cut" else str(fault)
            self._server.count_from_here(at * struck.endswith("server"))
            client = self._client(laptop, link.port, at * struck.endswith("client"))
            self._wait(lambda: client.ended() or self._strike(fault, client, link, lane), link)
            self._server.count_from_here(0)
        self._server.ended()
        self._server.resume()
        if client.code not in (0, 3, 8, -signal.SIGKILL):
            self.breaches.append((promise.ODD_EXIT, f"{client.code}: {client.output}"))

    def _some_operation(self, fault="power-cut"):
        """A power cut comes later, since all the moments before it are checked too."""
        rng = self._rng
        return rng.randint(1, 300) if fault == "power-cut" else round(150 ** rng.random())

    def _run_into_an_outage(self, laptop):
        """What a killed run has left unsynced is the next one's to sync."""
        self._server.kill()  # it may still be busy with a run that was cut
        self._serve()
        outage, first = self._await_an_outage(laptop), len(self._commands) - 1
        if self._rng.random() < 0.4:
            self._run_once(laptop, "kill-client")
        if not any(command.died_unrecorded for command in self._commands[first:]):
            self._run_once(laptop, "power-cut")
            self._cut_the_power(outage)

    def _watch_into_an_outage(self, laptop):
        self._kill_all()
        self._serve()
        pair = self._watcher(laptop), self._server
        for command in pair:
            self._pause(command)
        outage = self._await_an_outage(laptop)
        self._rng.choice(pair).count_from_here(self._some_operation())
        for command in pair:
            command.resume()
        self._wait(lambda: outage.in_step() or any(it.ended() or it.halted for it in pair))
        if outage.in_step():
            time.sleep(0.05)  # in which it may remember that
        self._cut_the_power(outage)

    def _pause(self, command):
        """At a moment when the journal is complete."""
        while not command.ended() and (not command.halted or command.unrecorded):
            command.resume()
            time.sleep(POLL_SECONDS)
            command.signal(signal.SIGSTOP)
            self._wait(lambda: command.ended() or command.halted)

    def _await_an_outage(self, laptop):
        tops = laptop / TOP, self._served / TOP
        outage = Outage(
            self._disks, self._journal, tops, self._users, both_ways="sync" in self._way
        )
        with outage.users_at_work():
            for _ in range(self._rng.randint(1, 8)):
                self._users.change(self._rng.choice([it for it in tops if it in self._written]))
        return outage

    def _cut_the_power(self, outage):
        self._kill_all()
        self.strikes.append("power-cut")
        self.breaches += outage.check()
        self.cut_moments += outage.moments
        outage.strike(self._rng)

    def _kill_all(self):
        for command in self._commands:
            command.kill()

    def _strike(self, fault, client, link, lane):
        self._server.ended()
        if lane.halted or client.halted or self._server.halted:
            self.strikes += [fault] * (fault != "power-cut")  # which also strikes after a run
            lane.resume()
            if fault == "power-cut":
                self._kill_all()
            elif fault == "cut":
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
            fault = rng.choice(["kill-client", "kill-server", "sleep", None, *_POWER_CUTS[:1]])
            if fault == "power-cut":
                self._watch_into_an_outage(self._laptops[number])
                self._serve()
                clients = [self._watcher(laptop) for laptop in self._laptops]
                continue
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
        log = self._folder / f"log-{len(self._commands)}"
        watch = Watch(self._journal, self._disks, OPERATIONS, ()) if CAN_FORK else None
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
