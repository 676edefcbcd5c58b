"""Queries on jobs. A running job is held under a claim, whose lease its holder keeps renewing."""

import secrets
import time
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, Row, and_, delete, func, insert, select, update

from twinmend_service.storage.schema import job_files, jobs

Job = Row[*tuple[Any, ...]]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Lane = Literal["models", "batch"]  # so that no batch job keeps a model waiting for its policy

TASK = "task"  # the file that holds all that a worker needs
UNFINISHED = ("queued", "running")
_BATCH = jobs.c.lane == "batch"


def add(
    connection: Connection, kind: str, lane: Lane, request: Any, task: bytes, **columns: Any
) -> str:
    job_id = f"j{secrets.token_hex(8)}"
    connection.execute(
        insert(jobs).values(
            id=job_id,
            kind=kind,
            lane=lane,
            request=request,
            status="queued",
            progress=0.0,
            attempts=0,
            created_at=time.time(),
            **columns,
        )
    )
    add_files(connection, job_id, {TASK: task})
    return job_id


def get(connection: Connection, job_id: str) -> Job | None:
    return connection.execute(select(jobs).where(jobs.c.id == job_id)).first()


def by_key(connection: Connection, key: str) -> Job | None:
    return connection.execute(select(jobs).where(jobs.c.idempotency_key == key)).first()


def listed(
    connection: Connection, *, before: int | None, limit: int, kind: str | None, status: str | None
) -> Sequence[Job]:
    query = select(jobs).where(_BATCH).order_by(jobs.c.number.desc()).limit(limit)
    if before is not None:
        query = query.where(jobs.c.number < before)
    for column, wanted in ((jobs.c.kind, kind), (jobs.c.status, status)):
        query = query.where(column == wanted) if wanted else query
    return connection.execute(query).all()


def count_unfinished(connection: Connection, lane: Lane) -> int:
    query = select(func.count()).where(jobs.c.lane == lane, jobs.c.status.in_(UNFINISHED))
    return connection.execute(query).scalar_one()


def file_names(connection: Connection, job_id: str) -> list[str]:
    query = select(job_files.c.name).where(job_files.c.job == job_id).order_by(job_files.c.name)
    return list(connection.scalars(query))


def add_files(connection: Connection, job_id: str, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        connection.execute(insert(job_files).values(job=job_id, name=name, content=content))


def file(connection: Connection, job_id: str, name: str) -> bytes | None:
    which = (job_files.c.job == job_id, job_files.c.name == name)
    content: bytes | None = connection.scalar(select(job_files.c.content).where(*which))
    return content


def next_due(connection: Connection, lane: Lane) -> Job | None:
    """Return the oldest job that waits, or whose holder has let its lease run out."""
    due = (jobs.c.status == "queued") | (jobs.c.lease_until < time.time())
    query = select(jobs).where(jobs.c.lane == lane, jobs.c.status.in_(UNFINISHED), due)
    return connection.execute(query.order_by(jobs.c.number).limit(1)).first()


def claim(connection: Connection, job: Job, lease: float) -> Job:
    now = time.time()
    statement = update(jobs).where(jobs.c.id == job.id).returning(jobs)
    return connection.execute(
        statement.values(
            status="running",
            claim=secrets.token_hex(8),
            lease_until=now + lease,
            attempts=job.attempts + 1,
            progress=0.0,
            started_at=now,
        )
    ).one()


def _still_claimed(job: Job) -> ColumnElement[bool]:
    return and_(jobs.c.id == job.id, jobs.c.claim == job.claim, jobs.c.status == "running")


def renew(connection: Connection, job: Job, lease: float, progress: float) -> bool:
    """Extend a lease. False means that the job was cancelled or has been taken over."""
    changes = {"lease_until": time.time() + lease, "progress": progress}
    return connection.execute(update(jobs).where(_still_claimed(job)).values(changes)).rowcount > 0


def release(connection: Connection, job: Job, *, attempts: int) -> None:
    """Put a claimed job back in the queue."""
    changes = {"status": "queued", "claim": None, "progress": 0.0, "attempts": attempts}
    connection.execute(update(jobs).where(_still_claimed(job)).values(changes))


def release_all(connection: Connection) -> None:
    running = update(jobs).where(jobs.c.status == "running")
    connection.execute(running.values(status="queued", claim=None, progress=0.0))


def finish(connection: Connection, job: Job, status: Status, error: str | None = None) -> bool:
    """End a job, unless it has ended or been claimed anew since `job` was read."""
    changes: dict[str, Any] = {"status": status, "error": error, "finished_at": time.time()}
    if status == "succeeded":
        changes["progress"] = 1.0
    same = (jobs.c.id == job.id, jobs.c.claim == job.claim, jobs.c.status.in_(UNFINISHED))
    if connection.execute(update(jobs).where(*same).values(changes)).rowcount == 0:
        return False
    connection.execute(delete(job_files).where(job_files.c.job == job.id, job_files.c.name == TASK))
    return True


def remove(connection: Connection, job_id: str) -> None:
    connection.execute(delete(jobs).where(jobs.c.id == job_id))


def remove_old(connection: Connection, keep: int) -> None:
    """Delete finished batch jobs past the latest `keep`, a few at a time."""
    finished = select(jobs.c.id).where(_BATCH, jobs.c.finished_at.is_not(None))
    old = finished.order_by(jobs.c.finished_at.desc()).offset(keep).limit(10)
    connection.execute(delete(jobs).where(jobs.c.id.in_(old)))


def census(connection: Connection) -> list[tuple[str, str, int]]:
    query = select(jobs.c.kind, jobs.c.status, func.count()).group_by(jobs.c.kind, jobs.c.status)
    return [(kind, status, count) for kind, status, count in connection.execute(query)]
