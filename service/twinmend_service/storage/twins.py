"""Queries on twins."""

from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

import msgspec
from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from twinmend_service.storage import records
from twinmend_service.storage.records import Record
from twinmend_service.storage.schema import twins

Mode = Literal["closed_loop", "advisory"]

MISFIT = 4.0

_IDS_AT_ONCE = 5000
_BY_IDS = select(twins).where(twins.c.id.in_(bindparam("ids", expanding=True)))


class Chunk(NamedTuple):
    """A row of `history`."""

    twin: int
    episode: int
    last_step: int
    sealed: int
    records: bytes


class Twin(msgspec.Struct, gc=False):
    """A row of `twins`, column by column, and then its latest record."""

    key: int  # 0 until the row is inserted
    id: str
    model: str
    mode: Mode
    policy: str | None
    controller: str
    initial_belief: list[float] | None
    created_at: float
    episode: int = 1
    revision: int = 0
    attention: float = 0.0
    sealed: int = 0
    recent: bytes = records.EMPTY
    last: Record | None = None

    @property
    def observations(self) -> int:
        return self.sealed + records.count(self.recent)

    def seal(self) -> Chunk:
        """Empty `recent`, and return the row of `history` that takes its records."""
        assert self.last is not None
        self.sealed, chunk, self.recent = self.observations, self.recent, records.EMPTY
        return Chunk(self.key, self.episode, self.last.step, self.sealed, chunk)


def attention(record: Record, nominal: int, idle: int) -> float:
    """Rank a misfit first, then an advised intervention, then the chance of a fault."""
    return MISFIT * record.misfit + 2 * (record.action != idle) + (1 - record.belief[nominal])


def _twin(row: Sequence[Any]) -> Twin:
    twin = Twin(*row)
    if twin.recent != records.EMPTY:
        twin.last = records.decode(twin.recent)[-1]
    return twin


def _columns(twin: Twin) -> dict[str, Any]:
    return {name: getattr(twin, name) for name in twins.c.keys()[1:]}


def get(connection: Connection, twin_id: str) -> Twin | None:
    return next(iter(get_many(connection, [twin_id])), None)


def get_many(connection: Connection, ids: Collection[str]) -> list[Twin]:
    ordered = sorted(ids)
    return [
        _twin(row)
        for start in range(0, len(ordered), _IDS_AT_ONCE)
        for row in connection.execute(_BY_IDS, {"ids": ordered[start : start + _IDS_AT_ONCE]})
    ]


def listed(
    connection: Connection, *, after: str, limit: int, model: str | None, prefix: str
) -> list[Twin]:
    query = select(twins).where(twins.c.id > after).order_by(twins.c.id).limit(limit)
    if prefix:  # "~" sorts after every character of an id
        query = query.where(twins.c.id >= prefix, twins.c.id < f"{prefix}~")
    if model is not None:
        query = query.where(twins.c.model == model)
    return [_twin(row) for row in connection.execute(query)]


def count_using(connection: Connection, model: str) -> int:
    return connection.execute(select(func.count()).where(twins.c.model == model)).scalar_one()


def count_fit(connection: Connection, model: str) -> tuple[int, int]:
    """Return how many of a model's twins have been heard from, and how many of those misfit."""
    heard = (twins.c.model == model, twins.c.recent != records.EMPTY)
    query = select(func.count(), func.count().filter(twins.c.attention >= MISFIT)).where(*heard)
    observed, misfits = connection.execute(query).one()
    return observed, misfits


def add(connection: Connection, new: Sequence[Twin]) -> None:
    """Insert twins, and give each its key."""
    statement = insert(twins).returning(twins.c.id, twins.c.key)
    keys = {row.id: row.key for row in connection.execute(statement, [_columns(t) for t in new])}
    for twin in new:
        twin.key = keys[twin.id]


def save(connection: Connection, twin: Twin) -> None:
    twin.revision += 1
    connection.execute(update(twins).where(twins.c.key == twin.key).values(_columns(twin)))


def remove(connection: Connection, twin: Twin) -> None:
    connection.execute(delete(twins).where(twins.c.key == twin.key))
