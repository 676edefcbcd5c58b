"""Ways to make a server's SQLite writes fail."""

import resource
import sqlite3
from contextlib import closing, contextmanager

import pytest


@contextmanager
def locked(server):
    with closing(sqlite3.connect(server.database, timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def full_disk(server):
    """The server's writes fail, as on a full disk, once it may make no file any longer."""
    if not hasattr(resource, "prlimit"):
        pytest.skip("only Linux can limit another process's files")
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1, unlimited))
    yield
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
