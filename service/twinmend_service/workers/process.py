"""Running one job in a child process, from the server's side."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from twinmend_service.settings import Settings
from twinmend_service.storage.documents import (
    Document,
    PackedPolicy,
)
from twinmend_service.storage.packing import unpack

HEADER_BYTES = 8

# Small matrices gain nothing from threads that would spin on the cores of live decisions.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Output(NamedTuple):
    files: dict[str, bytes]
    policies: list[PackedPolicy]


class TaskRefusedError(Exception):
    """The job's input is at fault, so another attempt would fail too."""


class WorkerLostError(Exception):
    """The worker died or crashed; another attempt may succeed."""


def framed(message: bytes) -> bytes:
    return len(message).to_bytes(HEADER_BYTES) + message


async def run_in_child(
    task: bytes, folder: Path | None, settings: Settings, on_progress: Callable[[float], None]
) -> Output:
    """Run a packed task. Cancelling this kills the worker and all that it started."""
    try:
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "twinmend_service.jobs.worker"),
            *([folder] if folder else []),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | ONE_THREAD | _worker_settings(settings),
        )
    except OSError as error:
        raise WorkerLostError(f"no worker could be started ({error.strerror})") from None
    assert child.stdin is not None
    assert child.stdout is not None
    try:
        child.stdin.write(framed(task))
        return await _listen(child.stdout, on_progress)
    except (asyncio.IncompleteReadError, ConnectionError):
        code = await child.wait()
        how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with {code}"
        raise WorkerLostError(f"the worker {how}") from None
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
        with suppress(ProcessLookupError):
            child.kill()  # it may not have made its group yet
        child.stdin.close()
        await child.wait()


def _worker_settings(settings: Settings) -> dict[str, str]:
    """A worker is told where to run, and none of the secrets."""
    return {
        "TWINMEND_WORKERS": str(settings.workers),
        "TWINMEND_DASK_SCHEDULER": settings.dask_scheduler or "",
        "TWINMEND_API_KEYS": "",
        "TWINMEND_DATABASE_URL": "",
        "PGPASSWORD": "",
    }


async def _listen(stream: asyncio.StreamReader, on_progress: Callable[[float], None]) -> Output:
    while True:
        size = int.from_bytes(await stream.readexactly(HEADER_BYTES))
        match unpack(await stream.readexactly(size)):
            case {"progress": share}:
                on_progress(share)
            case {"done": {"files": files, "policies": policies}}:
                return Output(
                    files,
                    [
                        PackedPolicy(i, summary, body, Document(*d))
                        for i, summary, body, d in policies
                    ],
                )
            case {"failed": cause}:
                raise TaskRefusedError(cause)
            case {"crashed": cause}:
                raise WorkerLostError(cause)
