"""Temporary folders that do not pile up when their process is killed.

A folder is locked while in use. The system drops the lock with the process, so any folder that can
be locked is a leftover.
"""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = ".twinmend-scratch-"


@contextmanager
def scratch_folder(within: Path | None = None) -> Iterator[Path]:
    """Yield a new folder, by default among the system's temporary files."""
    remove_leftovers(within)
    while True:
        folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=within))
        with _locked(folder) as held:
            if held is not False and folder.exists():  # or it was just taken for a leftover
                try:
                    yield folder
                finally:
                    shutil.rmtree(folder, ignore_errors=True)
                return


def remove_leftovers(within: Path | None = None) -> None:
    with suppress(OSError):
        for folder in Path(within or tempfile.gettempdir()).glob(f"{_PREFIX}*"):
            with _locked(folder) as held:
                if held:
                    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[bool | None]:
    """Yield whether the lock was free, or None if it cannot be asked for."""
    descriptor, held = None, None
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        held = True
    except BlockingIOError:
        held = False
    except OSError:  # another user's, or on a file system without such locks
        pass
    try:
        yield held
    finally:
        if descriptor is not None:
            os.close(descriptor)
