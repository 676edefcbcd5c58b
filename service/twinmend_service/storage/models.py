"""Queries on models and their versions."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from twinmend_service.storage.schema import documents, models, versions

Version = Row[*tuple[Any, ...]]
"""A row of `model_versions`, with what its model and its document say of it."""

_VERSIONS = (
    select(
        versions,
        models.c.version.label("wanted_version"),
        models.c.active_version,
        models.c.file_digest,
        documents.c.fingerprint,
        documents.c.axes,
        documents.c.warnings,
    )
    .join(models, models.c.name == versions.c.model)
    .join(documents, documents.c.digest == versions.c.document)
)
_WANTED = _VERSIONS.where(versions.c.version == models.c.version)
_ACTIVE = _VERSIONS.where(versions.c.version == models.c.active_version)


def version(connection: Connection, name: str, number: int | None = None) -> Version | None:
    """Return a version of a model: by default, the one last asked for."""
    query = _WANTED if number is None else _VERSIONS.where(versions.c.version == number)
    return connection.execute(query.where(models.c.name == name)).first()


def active(connection: Connection, name: str) -> Version | None:
    return connection.execute(_ACTIVE.where(models.c.name == name)).first()


def all_active(connection: Connection) -> Sequence[Version]:
    return connection.execute(_ACTIVE).all()


def listed(connection: Connection, *, after: str, limit: int) -> Sequence[Version]:
    query = _WANTED.where(models.c.name > after).order_by(models.c.name).limit(limit)
    return connection.execute(query).all()


def versions_of(
    connection: Connection, name: str, *, after: int = 0, limit: int | None = None
) -> Sequence[Version]:
    query = _VERSIONS.where(models.c.name == name, versions.c.version > after)
    return connection.execute(query.order_by(versions.c.version).limit(limit)).all()


def solved_by(connection: Connection, job_id: str) -> Version | None:
    return connection.execute(_VERSIONS.where(versions.c.job == job_id)).first()


def policy_for(connection: Connection, fingerprint: str) -> str | None:
    """Return the policy of some version, of any model, with the same mathematics."""
    query = _VERSIONS.where(documents.c.fingerprint == fingerprint, versions.c.status == "ready")
    found = connection.execute(query.order_by(versions.c.created_at.desc()).limit(1)).first()
    return found.policy if found else None


def add_version(connection: Connection, name: str, digest: str, *, proposed: bool = False) -> int:
    """Store the next version and return its number. Unless `proposed`, it is the one asked for."""
    last = connection.scalar(select(func.max(versions.c.version)).where(versions.c.model == name))
    number = int(last or 0) + 1
    if last is None:
        connection.execute(insert(models).values(name=name, version=number))
    elif not proposed:
        change_model(connection, name, version=number)
    connection.execute(
        insert(versions).values(
            model=name,
            version=number,
            document=digest,
            status="solving",
            created_at=time.time(),
            proposed=proposed,
        )
    )
    return number


def change_model(connection: Connection, name: str, **columns: Any) -> None:
    connection.execute(update(models).where(models.c.name == name).values(columns))


def change_version(connection: Connection, name: str, number: int, **columns: Any) -> None:
    which = (versions.c.model == name, versions.c.version == number)
    connection.execute(update(versions).where(*which).values(columns))


def remove(connection: Connection, name: str) -> None:
    connection.execute(delete(versions).where(versions.c.model == name))
    connection.execute(delete(models).where(models.c.name == name))
