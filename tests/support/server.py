"""A real server process on loopback."""

import os
import re
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
import psutil
import psycopg

from tests.support.zygote import Forked

FROM_SCRATCH = (sys.executable, "-m", "twinmend_service")  # a `program` that imports for itself


def wait_for(condition, seconds=60, pause=0.02):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(pause)
    return value


def clean_environment(**settings):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("TWINMEND_")}
    return inherited | {f"TWINMEND_{name.upper()}": str(v) for name, v in settings.items()}


def command(*arguments, check=True, cwd=None, **settings):
    """Run `twinmend` to its end."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out"), Path(folder, "err")
        process = Forked([*map(str, arguments)], clean_environment(**settings), cwd, *outputs)
        try:
            code = process.wait(200)
        finally:
            process.send_signal(signal.SIGKILL)
        done = subprocess.CompletedProcess(arguments, code, *map(Path.read_text, outputs))
    assert done.returncode == 0 or not check, done.stderr
    return done


class Server:
    """Keeps its port and its data folder across restarts."""

    def __init__(self, folder, program=None, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.program = program
        self.settings = {"data_dir": self.folder / "data", "port": 0} | settings
        self.process = None
        self.http = None

    @property
    def database(self):
        return Path(self.settings["data_dir"]) / "twinmend.db"

    @property
    def url(self):
        return f"http://127.0.0.1:{self.settings['port']}"

    @property
    def log(self):
        """What the latest run has written."""
        return (self.folder / "log").read_text()

    def query(self, sql):
        """Run a statement on the server's database, from outside."""
        url = self.settings.get("database_url")
        with closing(psycopg.connect(url) if url else sqlite3.connect(self.database)) as database:
            return database.execute(sql).fetchall()

    def launch(self, **settings):
        self.settings |= settings
        environment, path = clean_environment(**self.settings), self.folder / "log"
        if self.program is None:
            self.process = Forked(["serve"], environment, self.folder, path, path)
            return self
        with path.open("w") as log:
            self.process = subprocess.Popen(
                [*self.program, "serve"], env=environment, cwd=self.folder, stdout=log, stderr=log
            )
        return self

    def start(self, **settings):
        return self.launch(**settings).wait_until_ready()

    def wait_until_ready(self):
        def address():
            assert self.process.poll() is None, self.log
            return re.search(r"serving on http://\S+?:(\d+)", self.log)

        self.settings["port"] = int(wait_for(address)[1])
        self.http = self.http or httpx.Client(base_url=self.url, timeout=60)
        wait_for(lambda: self.http.get("/readyz").is_success)
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)

    def open_files(self):
        return psutil.Process(self.process.pid).num_fds()

    def memory_maps(self):
        return psutil.Process(self.process.pid).memory_maps()

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.http:
            self.http.close()
        if self.process and self.process.poll() is None:
            workers = self.children()
            self.kill()
            for worker in workers:  # a test may have suspended one
                with suppress(psutil.NoSuchProcess):
                    worker.kill()


def gone(processes):
    """Whether all have ended. Where nothing reaps orphans, they stay as zombies."""

    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))
