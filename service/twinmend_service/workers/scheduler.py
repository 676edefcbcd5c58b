"""Takes stored jobs from a lane and sees each to its end, through crashes and restarts."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import Connection

from twinmend.execution import unreported
from twinmend_service.errors import StoreUnavailableError
from twinmend_service.settings import Settings
from twinmend_service.storage import jobs
from twinmend_service.storage.jobs import Job, Lane
from twinmend_service.storage.store import Store
from twinmend_service.workers.process import Output, TaskRefusedError, WorkerLostError, run_in_child
from twinmend_service.workers.spool import spooled
from twinmend_service.workers.task import PING, Task, packed_task, unpacked_task

log = logging.getLogger(__name__)

MAX_ATTEMPTS = 3
LEASE_SECONDS = 10.0
_HEARTBEAT_SECONDS = 0.5

Finished = Callable[[Connection, Job, Output | str], None]
"""Called with a job's output or the cause of its failure, in the transaction that ends it.

It may add to the output's files, which are stored afterwards.
"""


class Scheduler:
    def __init__(self, settings: Settings, store: Store, lane: Lane, finished: Finished) -> None:
        self._settings = settings
        self._store = store
        self._lane = lane
        self._finished = finished
        self._wanted = asyncio.Event()
        self.last_failure: str | None = None  # why workers die, until one has run again

    def wake(self) -> None:
        """Look for work now, not at the next beat."""
        self._wanted.set()

    async def work(self) -> None:
        """Run one job after another until cancelled. Call it once for each job at a time."""
        while True:
            self._wanted.clear()
            try:
                if self.last_failure is not None:
                    await self._ping()
                if await self._store.read(jobs.next_due, self._lane):
                    if claimed := await self._store.write(self._claim):
                        await self._attempt(*claimed)
                    continue
            except StoreUnavailableError:
                pass  # the store has logged it, and a claimed job's lease will run out
            except Exception:
                log.exception("the scheduler failed")
            with suppress(TimeoutError):
                async with asyncio.timeout(2 * _HEARTBEAT_SECONDS):
                    await self._wanted.wait()

    async def _ping(self) -> None:
        try:
            await run_in_child(packed_task(Task(PING, {}, None)), None, self._settings, unreported)
            self.last_failure = None
        except WorkerLostError as error:
            self.last_failure = str(error)

    def _claim(self, connection: Connection) -> tuple[Job, bytes] | None:
        job = jobs.next_due(connection, self._lane)
        if job is None:
            return None
        if job.attempts >= MAX_ATTEMPTS:
            cause = (
                f"interrupted in each of {job.attempts} attempts, last by the loss of its server"
            )
            self._finish(connection, job, cause)
            return None
        task = jobs.file(connection, job.id, jobs.TASK)
        assert task is not None
        return jobs.claim(connection, job, LEASE_SECONDS), task

    async def _attempt(self, job: Job, task: bytes) -> None:
        outcome: Output | str | None
        try:
            outcome = await self._run_under_lease(job, task)
        except TaskRefusedError as error:
            outcome = str(error)
        except WorkerLostError as error:
            log.warning("job %s, attempt %d: %s", job.id, job.attempts, error)
            if job.attempts < MAX_ATTEMPTS:
                await self._store.write(jobs.release, job, attempts=job.attempts)
                return
            outcome = f"failed in each of {job.attempts} attempts; the last time, {error}"
            self.last_failure = str(error)
        except asyncio.CancelledError:
            # An orderly shutdown is not the job's fault.
            with suppress(StoreUnavailableError):
                await self._store.write(jobs.release, job, attempts=job.attempts - 1)
            raise
        while outcome is not None:
            try:
                await self._store.write(self._finish, job, outcome)
                return
            except StoreUnavailableError:
                await asyncio.sleep(_HEARTBEAT_SECONDS)

    async def _run_under_lease(self, job: Job, task: bytes) -> Output | None:
        """Run the job and renew its lease. Return None if it is cancelled or taken over."""
        progress = 0.0

        def on_progress(share: float) -> None:
            nonlocal progress
            progress = min(max(progress, share), 0.99)

        async def run() -> Output:
            async with spooled(self._store, unpacked_task(task).datasets) as folder:
                return await run_in_child(task, folder, self._settings, on_progress)

        running = asyncio.create_task(run())
        try:
            while not (await asyncio.wait([running], timeout=_HEARTBEAT_SECONDS))[0]:
                with suppress(StoreUnavailableError):
                    if not await self._store.write(jobs.renew, job, LEASE_SECONDS, progress):
                        return None
            return running.result()
        finally:
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)

    def _finish(self, connection: Connection, job: Job, outcome: Output | str) -> None:
        error = outcome if isinstance(outcome, str) else None
        if jobs.finish(connection, job, "succeeded" if error is None else "failed", error):
            self._finished(connection, job, outcome)
            if isinstance(outcome, Output):
                jobs.add_files(connection, job.id, outcome.files)
