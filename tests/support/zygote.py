"""Starts `twinmend` in a process of its own, forked from one that has done the slow imports.

Run as a program, this is that parent. It reads a line for each process to start.
"""

import atexit
import importlib
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

_SERVING = ("twinmend_service.api.server", "twinmend_service.storage.postgres")
_COMPUTING = ("twinmend.solvers.auto", "twinmend.simulation.kernel", "scipy.linalg")
_asking = threading.Lock()


@cache
def _zygote(modules):
    program = [sys.executable, "-P", __file__, "twinmend_service.cli", *modules]
    zygote = subprocess.Popen(program, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    atexit.register(zygote.stdin.close)
    return zygote, Path(folder.name)


class Forked:
    """Like `subprocess.Popen`. The output goes to files, given by their paths."""

    def __init__(self, arguments, env, cwd, stdout, stderr):
        with _asking:
            zygote, folder = _zygote(_SERVING if arguments[0] == "serve" else _COMPUTING)
            self._status = folder / str(time.monotonic_ns())
            for path in (stdout, stderr):
                Path(path).write_text("")
            order = [arguments, env, cwd or Path.cwd(), stdout, stderr, self._status]
            print(json.dumps(order, default=str), file=zygote.stdin, flush=True)
            self.pid = int(zygote.stdout.readline())

    def poll(self):
        return int(code) if self._status.exists() and (code := self._status.read_text()) else None

    def wait(self, timeout):
        deadline = time.monotonic() + timeout
        while (code := self.poll()) is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired("twinmend", timeout)
            time.sleep(0.005)
        return code

    def send_signal(self, how):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, how)


def _fork_for_each_order():
    """Return its order in each new process. One in between waits for it, and records its end."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            *order, status = json.loads(line)
            if (pid := os.fork()) == 0:
                return order
            print(pid, flush=True)
            with suppress(OSError):
                Path(status).write_text(str(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])))
            os._exit(0)
    sys.exit()


if __name__ == "__main__":
    for module in sys.argv[1:]:
        importlib.import_module(module)
    sys.argv[1:], environment, folder, *outputs = _fork_for_each_order()
    for descriptor, path in enumerate([os.devnull, *outputs]):
        os.dup2(os.open(path, os.O_RDWR | os.O_APPEND), descriptor)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    runpy.run_module("twinmend_service", run_name="__main__", alter_sys=True)
