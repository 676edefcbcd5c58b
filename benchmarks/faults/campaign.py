"""The life of one store after another: how it begins, the faults that it meets, and its audit.

The seed fixes the faults, their delays and the observations, but not how processes interleave.
"""

import itertools
import random
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from benchmarks.faults import stores
from benchmarks.faults.relay import Relay
from benchmarks.faults.senders import Senders, torn
from tests.support.faults import filled, limited_files, locked
from tests.support.postgres import free_port
from tests.support.server import Server, clean_environment, command, wait_for
from tests.support.zygote import Forked

BEGINNINGS = ("first_start", "migration", "restore")
FAULTS = ("kill", "kill_in_recovery", "dropped_client", "full_disk")
ON_SQLITE = ("kill_in_backup", "locked_file")
ON_POSTGRES = ("dropped_database", "database_restart")

_KILLS, _FAULTS = 4, 21  # in a life: as it begins, and then


class Plan(NamedTuple):
    beginning: str
    kills: int
    faults: list[str]


class Campaign:
    def __init__(self, folder, seed, postgres=None, disk=None):
        self.folder, self.rng, self.postgres, self.disk = (
            folder,
            random.Random(seed),
            postgres,
            disk,
        )
        self.kinds = FAULTS + (ON_POSTGRES if postgres else ON_SQLITE)
        self._beginnings = itertools.cycle(BEGINNINGS)
        self.faults, self.tally = Counter(), Counter()

    @property
    def harmed(self):
        return self.tally.total() > self.tally["acknowledged"]

    def draw(self, most):
        kills = min(_KILLS, most)
        faults = self.rng.choices(self.kinds, k=min(_FAULTS, most - kills))
        return Plan(next(self._beginnings), kills, faults)

    def run(self, plan):
        with ExitStack() as stack:
            life = _Life(self, stack)
            getattr(life, plan.beginning)(plan.kills)
            self.faults[f"kill in {plan.beginning.replace('_', ' ')}"] += plan.kills
            with life.senders.racing([f"http://127.0.0.1:{door.port}" for door in life.doors]):
                for server in life.servers:
                    server.wait_until_ready()
                life.senders.advance(all)
                for fault in plan.faults:
                    life.pause(0.2)
                    getattr(life, fault)()
                    self.faults[fault.replace("_", " ")] += 1
                    life.senders.advance()
                life.senders.advance(all)
            self.tally.update(life.audit(plan))


class _Life:
    """One store, and its service: a process on SQLite, and two replicas on PostgreSQL."""

    def __init__(self, campaign, stack):
        self._rng, self._postgres, self._disk = campaign.rng, campaign.postgres, campaign.disk
        self._tally, self._stack = campaign.tally, stack
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=campaign.folder)))
        data = stack.enter_context(tempfile.TemporaryDirectory(dir=self._disk or self._folder))
        settings, self._url = {"data_dir": data, "solve_time_limit": 0.1}, None
        if self._postgres:
            self._url = stack.enter_context(self._postgres.database())
            self._wire = stack.enter_context(Relay(self._postgres.port))
            settings["database_url"] = self._url.replace(
                f":{self._postgres.port}/", f":{self._wire.port}/"
            )
        count = 2 if self._postgres else 1
        self.servers = [self._server(str(n), **settings) for n in range(count)]
        self.doors = [stack.enter_context(Relay(each.settings["port"])) for each in self.servers]
        self.senders = Senders(self._rng.random())

    def _server(self, name, **settings):
        return self._stack.enter_context(Server(self._folder / name, port=free_port(), **settings))

    def pause(self, longest):
        """Short pauses are as likely as long ones, since the moments that matter are brief."""
        time.sleep(longest * 300 ** -self._rng.random())

    def audit(self, plan):
        server = self.servers[0].wait_until_ready()
        tally = self.senders.audit(server.url)
        if plan.beginning == "migration":
            tally["wrong"] += stores.changed_answers(server.http)
        for each in self.servers:
            self._kill(each)
        return tally

    # How a store begins

    def first_start(self, kills):
        for _ in range(kills):
            self._kill_starting(self.servers[0], self._rng.choice([0.3, 0.3, 5]))
        self._launch()

    def migration(self, kills):
        stores.lay_released(self.servers[0].database, self._url)
        for _ in range(kills):
            self._kill_starting(self.servers[0], 0.3)
        self._launch()

    def restore(self, kills):
        """From the backup of another store, whose acknowledged steps it must have too."""
        old, restored = self._server("old", solve_time_limit=0.1).start(), self.servers[0].database
        with self.senders.racing([old.url]):
            self.senders.advance(all)
        command("backup", self._folder / "backup", "--data-dir", old.database.parent)
        old.kill()
        shutil.copy(self._folder / "backup", restored)
        copying = ["copy-store", self._url, "--data-dir", restored.parent]
        for _ in range(kills):
            if self._postgres:
                self._kill_command(copying, self._postgres.in_use, 0.3)
            else:
                self._kill_starting(self.servers[0], 0.1)
        if self._postgres:
            done = command(*copying, check=False)
            assert done.returncode == 0 or "already holds data" in done.stderr, done.stderr
        self._launch()

    def _launch(self):
        for server in self.servers:
            server.launch()

    def _kill_starting(self, server, longest):
        """Count the pause from when it first touches its store, if that can be seen."""
        alone, lock = not self._postgres or not self.senders.busy, Path(f"{server.database}.lock")
        lock.unlink(missing_ok=True)
        server.launch()
        if alone:
            wait_for(self._postgres.in_use if self._postgres else lock.exists, pause=0.001)
        self.pause(longest)
        self._kill(server)

    def _kill(self, server):
        assert server.process.poll() is None, server.log
        server.kill()
        unforeseen = [line for line in server.log.splitlines() if "Traceback" in line]
        self._tally["tracebacks"] += len(unforeseen)
        sys.stderr.writelines(f"{line}\n" for line in unforeseen)

    def _kill_command(self, arguments, begun, longest):
        log = self._folder / "log"
        process = Forked([*map(str, arguments)], clean_environment(), self._folder, log, log)
        wait_for(lambda: begun() or process.poll() is not None, pause=0.001)
        self.pause(longest)
        process.send_signal(signal.SIGKILL)
        process.wait(60)

    # Faults

    def kill(self, again=False):
        server = self._rng.choice(self.servers)
        self._kill(server)
        if again:
            self._kill_starting(server, 1)
        self._tally["torn batches"] += torn(server.start().http)

    def kill_in_recovery(self):
        self.kill(again=True)

    def kill_in_backup(self):
        """A backup is whole, or it is not there."""
        with tempfile.TemporaryDirectory(dir=self._folder) as folder:
            target = Path(folder, "backup")
            arguments = ["backup", target, "--data-dir", self.servers[0].database.parent]
            self._kill_command(arguments, lambda: any(Path(folder).iterdir()), 0.2)
            if target.exists():
                with closing(sqlite3.connect(target)) as copy:
                    sound = copy.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
                    assert sound and copy.execute("SELECT 1 FROM twins").fetchone()  # noqa: PT018

    def dropped_client(self):
        """Just after a request has reached the service, or in place of its answer."""
        moments = [([b'"likelihoods"'], True), ([b'"belief_reset"'], False)]
        self._rng.choice(self.doors).drop_at(*self._rng.choice(moments))

    def dropped_database(self):
        """Just before or after a write has reached PostgreSQL, or in place of its answer."""
        sent, answered = [b"\xdc\x00", b"COMMIT"], [b"UPDATE 1\0", b"unchanged\0"]
        self._wire.drop_at(*self._rng.choice([(sent, False), (sent, True), (answered, False)]))

    def database_restart(self):
        self._postgres.crash()
        self._postgres.start()

    def locked_file(self):
        with locked(self.servers[0]):
            time.sleep(self._rng.uniform(0.5, 1.5))

    def full_disk(self):
        """No room on the disk that was given, or else a limit on files that cuts writes short."""
        limit, really = int(2 ** self._rng.uniform(0, 23)), self._rng.random() < 0.5
        processes = self._postgres.processes() if self._postgres else [self.servers[0].process]
        with filled(self._disk) if self._disk and really else limited_files(processes, limit):
            time.sleep(self._rng.uniform(0.3, 1.5))
        if self._postgres:  # it stops when it cannot write its log
            self.database_restart()
