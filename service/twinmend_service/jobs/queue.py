"""Submitting jobs, following them, and fetching what they made."""

import hashlib
import json

from sqlalchemy import Connection

from twinmend.errors import shown
from twinmend_service import errors
from twinmend_service.jobs.submission import Submission, prepare
from twinmend_service.jobs.task import JobRequest
from twinmend_service.jobs.views import Job, job_view
from twinmend_service.models.policies import Policies
from twinmend_service.models.versions import Versions
from twinmend_service.settings import Settings
from twinmend_service.storage import jobs, policies
from twinmend_service.storage.documents import document_of, stored_model
from twinmend_service.storage.store import Store
from twinmend_service.wire import Page, page
from twinmend_service.workers.process import Output
from twinmend_service.workers.scheduler import Scheduler


class Jobs:
    def __init__(
        self, settings: Settings, store: Store, loaded: Policies, versions: Versions
    ) -> None:
        self._versions = versions
        self._settings = settings
        self._store = store
        self._loaded = loaded
        self.scheduler = Scheduler(settings, store, "batch", self._finished)

    async def submit(self, kind: str, request: JobRequest, key: str | None) -> Job:
        """Queue a job. A `key` that was used for the same request returns that job instead."""
        key = key and _digest(key)
        digest = _digest(json.dumps([kind, request.model_dump()], sort_keys=True))
        if earlier := await self._store.read(_earlier, key, digest):
            return earlier
        submission = await self._store.read(prepare, self._settings, self._loaded, kind, request)
        job = await self._store.write(self._add, kind, submission, key, digest)
        self.scheduler.wake()
        return job

    async def get(self, job_id: str) -> Job:
        return await self._store.read(lambda connection: _view(connection, job_id))

    async def list(
        self, cursor: int | None, limit: int, kind: str | None, status: str | None
    ) -> Page[Job]:
        def read(connection: Connection) -> Page[Job]:
            rows = jobs.listed(connection, before=cursor, limit=limit + 1, kind=kind, status=status)
            numbers = {row.id: row.number for row in rows}
            views = [job_view(row, jobs.file_names(connection, row.id)) for row in rows]
            return page(views, limit, lambda job: numbers[job["id"]])

        return await self._store.read(read)

    async def file(self, job_id: str, name: str) -> bytes:
        """Return the `result`, the `report` or a table's CSV of a job that has succeeded."""

        def read(connection: Connection) -> bytes:
            job = _find(connection, job_id)
            if job.status in jobs.UNFINISHED:
                raise errors.JobNotFinishedError(f"job {job.id} is {job.status}")
            if job.status != "succeeded":
                raise errors.JobFailedError(f"job {job.id}: {job.error or 'it was cancelled'}")
            content = jobs.file(connection, job.id, name)
            if content is None:
                raise errors.NotFoundError(f"job {job.id} has no {shown(name)}")
            return content

        return await self._store.read(read)

    async def cancel(self, job_id: str) -> Job:
        """Stop a job, unless it has ended. Whoever runs it notices within a second."""

        def cancel(connection: Connection) -> Job:
            jobs.finish(connection, _find(connection, job_id), "cancelled")
            view = _view(connection, job_id)
            jobs.remove_old(connection, self._settings.job_history_limit)
            return view

        return await self._store.write(cancel)

    def _add(
        self,
        connection: Connection,
        kind: str,
        submission: Submission,
        key: str | None,
        digest: str,
    ) -> Job:
        if earlier := _earlier(connection, key, digest):
            return earlier
        if jobs.count_unfinished(connection, "batch") >= (limit := self._settings.max_queued_jobs):
            raise errors.OverloadedError(
                f"{limit} jobs are queued or running (TWINMEND_MAX_QUEUED_JOBS)"
            )
        if kind in ("solve", "train"):
            self._loaded.require_room(connection)
        job_id = jobs.add(
            connection, kind, "batch", *submission, idempotency_key=key, request_digest=digest
        )
        return _view(connection, job_id)

    def _finished(self, connection: Connection, job: jobs.Job, outcome: Output | str) -> None:
        for policy in outcome.policies if isinstance(outcome, Output) else []:
            policies.add(connection, policy, standalone=True)
        if job.kind == "learn" and isinstance(outcome, Output):
            result = json.loads(outcome.files["result"])
            model = stored_model(json.dumps(result["document"]).encode())
            number = self._versions.propose(connection, job.request["model"], document_of(model))
            outcome.files["result"] = json.dumps(result | {"proposed_version": number}).encode()
        jobs.remove_old(connection, self._settings.job_history_limit)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _find(connection: Connection, job_id: str) -> jobs.Job:
    job = jobs.get(connection, job_id)
    if job is None or job.lane != "batch":
        raise errors.JobNotFoundError(f"there is no job {shown(job_id)}")
    return job


def _view(connection: Connection, job_id: str) -> Job:
    return job_view(_find(connection, job_id), jobs.file_names(connection, job_id))


def _earlier(connection: Connection, key: str | None, digest: str) -> Job | None:
    job = jobs.by_key(connection, key) if key else None
    if job is not None and job.request_digest != digest:
        raise errors.IdempotencyConflictError(
            f"this Idempotency-Key was used for another request, job {job.id}"
        )
    return None if job is None else _view(connection, job.id)
