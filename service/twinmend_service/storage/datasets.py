"""Queries on uploaded tables. A file is kept in parts, so that no one write holds up the others."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from twinmend_service.storage.schema import dataset_parts, datasets

Dataset = Row[*tuple[Any, ...]]

PART_BYTES = 2**19
_ABANDONED_SECONDS = 3600


def get(connection: Connection, dataset_id: str) -> Dataset | None:
    query = select(datasets).where(datasets.c.id == dataset_id, datasets.c.complete)
    return connection.execute(query).first()


def listed(connection: Connection, *, after: str, limit: int) -> Sequence[Dataset]:
    query = select(datasets).where(datasets.c.complete, datasets.c.id > after)
    return connection.execute(query.order_by(datasets.c.id).limit(limit)).all()


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).where(datasets.c.complete)).scalar_one()


def begin(connection: Connection, dataset_id: str, size: int, description: dict[str, Any]) -> None:
    """Start an upload, or take up again one of the same content."""
    mine, now = datasets.c.id == dataset_id, time.time()
    if not connection.execute(update(datasets).where(mine).values(created_at=now)).rowcount:
        columns = {"size": size, "description": description, "created_at": now}
        connection.execute(insert(datasets).values(id=dataset_id, complete=False, **columns))


def add_part(connection: Connection, dataset_id: str, number: int, content: bytes) -> None:
    which = (dataset_parts.c.dataset == dataset_id, dataset_parts.c.number == number)
    if connection.scalar(select(dataset_parts.c.number).where(*which)) is None:
        columns = {"dataset": dataset_id, "number": number, "content": content}
        connection.execute(insert(dataset_parts).values(columns))


def part(connection: Connection, dataset_id: str, number: int) -> bytes | None:
    which = (dataset_parts.c.dataset == dataset_id, dataset_parts.c.number == number)
    content: bytes | None = connection.scalar(select(dataset_parts.c.content).where(*which))
    return content


def complete(connection: Connection, dataset_id: str) -> bool:
    """End an upload, unless a deletion of the same content has taken some of its parts."""
    parts = select(func.count()).where(dataset_parts.c.dataset == dataset_id).scalar_subquery()
    whole = (datasets.c.id == dataset_id, datasets.c.size <= parts * PART_BYTES)
    return connection.execute(update(datasets).where(*whole).values(complete=True)).rowcount > 0


def withdraw(connection: Connection, dataset_id: str) -> None:
    connection.execute(update(datasets).where(datasets.c.id == dataset_id).values(complete=False))


def abandoned(connection: Connection) -> Sequence[str]:
    old = datasets.c.created_at < time.time() - _ABANDONED_SECONDS
    return connection.scalars(select(datasets.c.id).where(~datasets.c.complete, old)).all()


def remove_some(connection: Connection, dataset_id: str) -> bool:
    """Delete a few parts or, once there are none, the dataset. Return whether more is left."""
    if get(connection, dataset_id) is not None:  # it has been uploaded again meanwhile
        return False
    mine = dataset_parts.c.dataset == dataset_id
    some = select(dataset_parts.c.number).where(mine).limit(8)
    if connection.execute(
        delete(dataset_parts).where(mine, dataset_parts.c.number.in_(some))
    ).rowcount:
        return True
    connection.execute(delete(datasets).where(datasets.c.id == dataset_id))
    return False
