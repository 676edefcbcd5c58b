"""Ways to make a database's writes fail."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager, suppress

import psutil
import pytest


@contextmanager
def locked(server):
    with closing(sqlite3.connect(server.database, timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def limited_files(processes, size):
    """Their writes fail past this size in any file."""
    if shutil.which("prlimit") is None:
        pytest.skip("prlimit, of util-linux, is not installed")
    owner = psutil.Process(processes[0].pid).uids().real

    def limit(to):
        for process in processes:  # as their own user, who needs no privilege for it
            command = ["prlimit", f"--pid={process.pid}", f"--fsize={to}:"]
            subprocess.run(command, user=owner, stderr=subprocess.DEVNULL, check=False)

    limit(size)
    yield
    limit("unlimited")


def full_disk(server):
    return limited_files([server.process], 1)


@contextmanager
def filled(disk):
    """Take all the room on a small file system."""
    free = shutil.disk_usage(disk).free
    assert free < 2**31, f"{disk} is too large to be filled"
    with tempfile.TemporaryFile(dir=disk, buffering=0) as file:
        with suppress(OSError):
            os.posix_fallocate(file.fileno(), 0, max(free - 2**23, 1))
            while file.seek(0, os.SEEK_END) and file.write(bytes(2**16)):
                pass
        yield
