"""Jobs as callers see them."""

from datetime import datetime
from typing import Any

from typing_extensions import TypedDict

from twinmend_service.storage import jobs
from twinmend_service.wire import moment, view


@view
class Job(TypedDict):
    id: str
    kind: str
    """The route that it was submitted to, such as `simulate`."""
    status: jobs.Status
    """The last three are final."""
    progress: float
    """From 0 to 1."""
    request: dict[str, Any]
    """With its defaults filled in. `model` is null if it was a document."""
    error: str | None
    """Why it failed."""
    attempts: int
    """More than 1 if it was interrupted."""
    tables: list[str]
    """The names of its report's tables, each also served as CSV."""
    created_at: datetime
    started_at: datetime | None
    """When a worker took it."""
    finished_at: datetime | None
    """When its status became final."""


def job_view(job: jobs.Job, files: list[str]) -> Job:
    return {
        "id": job.id,
        "kind": job.kind,
        "status": job.status,
        "progress": job.progress,
        "request": job.request,
        "error": job.error,
        "attempts": job.attempts,
        "tables": [name.removesuffix(".csv") for name in files if name.endswith(".csv")],
        "created_at": moment(job.created_at),
        "started_at": job.started_at and moment(job.started_at),
        "finished_at": job.finished_at and moment(job.finished_at),
    }
