"""Queries on a twin's past records."""

from collections.abc import Iterator
from itertools import takewhile

from sqlalchemy import Connection, bindparam, delete, func, select, tuple_

from twinmend_service.storage import records
from twinmend_service.storage.records import Record
from twinmend_service.storage.schema import history, twins
from twinmend_service.storage.twins import Twin

_CHUNKS_AT_ONCE = 16
_BEYOND = 2**62  # past every step
_HOLDING = {
    column: select(history.c.sealed, history.c.records)
    .where(history.c.twin == bindparam("key"), history.c.episode == bindparam("of"))
    .where(history.c[column] >= bindparam("wanted"))
    .order_by(history.c[column], history.c.last_step)
    .limit(1)
    for column in ("last_step", "last_time")
}


def read(
    connection: Connection,
    twin: Twin,
    *,
    keep: int,
    episode: int,
    after: int | None = None,
    newest_first: bool = False,
) -> Iterator[Record]:
    """Yield an episode's records, of the twin's latest `keep`, from just past the step `after`."""
    expired = twin.observations - keep
    if after is None:
        after = _BEYOND if newest_first else -1
    chunks = _backwards if newest_first else _forwards
    for sealed, chunk in chunks(connection, twin, episode, after):
        if sealed <= expired:
            continue
        kept = records.decode(chunk)[expired - sealed :]
        if newest_first:
            yield from (record for record in reversed(kept) if record.step < after)
        else:
            yield from (record for record in kept if record.step > after)


def chunk_with(
    connection: Connection, twin: Twin, column: str, wanted: int, keep: int
) -> list[Record]:
    """Return the unexpired records of the episode's chunk that would hold a step, or a time."""
    which = {"key": twin.key, "of": twin.episode, "wanted": wanted}
    row = connection.execute(_HOLDING[column], which).first()
    expired = twin.observations - keep
    if row is None or row.sealed <= expired:
        return []
    return records.decode(row.records)[expired - row.sealed :]


def _forwards(
    connection: Connection, twin: Twin, episode: int, after: int
) -> Iterator[tuple[int, bytes | bytearray]]:
    while rows := _chunks(connection, twin, episode, after, _BEYOND):
        yield from ((sealed, chunk) for _, sealed, chunk in rows)
        after = rows[-1][0]
    if episode == twin.episode:
        yield twin.observations, twin.recent


def _backwards(
    connection: Connection, twin: Twin, episode: int, before: int
) -> Iterator[tuple[int, bytes | bytearray]]:
    if episode == twin.episode:
        yield twin.observations, twin.recent
    # The first chunk that ends at or past the cursor may begin before it.
    for _, sealed, chunk in _chunks(connection, twin, episode, before - 1, _BEYOND)[:1]:
        yield sealed, chunk
    while rows := _chunks(connection, twin, episode, -1, before, descending=True):
        yield from ((sealed, chunk) for _, sealed, chunk in rows)
        before = rows[-1][0]


def _chunks(
    connection: Connection,
    twin: Twin,
    episode: int,
    above: int,
    below: int,
    *,
    descending: bool = False,
) -> list[tuple[int, int, bytes]]:
    last_step = history.c.last_step
    query = (
        select(last_step, history.c.sealed, history.c.records)
        .where(history.c.twin == twin.key, history.c.episode == episode)
        .where(last_step > above, last_step < below)
        .where(history.c.sealed <= twin.sealed)  # later ones would repeat its `recent`
        .order_by(last_step.desc() if descending else last_step)
        .limit(_CHUNKS_AT_ONCE)
    )
    return [(row.last_step, row.sealed, row.records) for row in connection.execute(query)]


def trim(connection: Connection, key: int, keep: int, limit: int) -> int:
    """Delete up to `limit` chunks that lie before a twin's latest `keep` records, or outlive it."""
    total = connection.scalar(select(twins.c.sealed).where(twins.c.key == key))
    position = (history.c.episode, history.c.last_step)
    mine = history.c.twin == key
    oldest = select(*position, history.c.sealed).where(mine).order_by(*position).limit(limit)
    with connection.execute(oldest) as rows:
        expired = list(takewhile(lambda row: total is None or row.sealed <= total - keep, rows))
    if expired:
        connection.execute(delete(history).where(mine, tuple_(*position) <= expired[-1][:2]))
    return len(expired)


def overdue(connection: Connection, keep: int) -> list[int]:
    """Return the keys of the twins, deleted ones too, that may hold more than `keep` records."""
    # Hopping from key to key reads one index entry a twin, where DISTINCT would read them all.
    keys = select(func.min(history.c.twin).label("key")).cte(recursive=True)
    following = select(func.min(history.c.twin)).where(history.c.twin > keys.c.key)
    keys = keys.union_all(select(following.scalar_subquery()).where(keys.c.key.is_not(None)))
    within_limit = select(twins).where(twins.c.key == keys.c.key, twins.c.sealed <= keep).exists()
    return list(connection.scalars(select(keys).where(keys.c.key.is_not(None), ~within_limit)))


def latest_of_model(connection: Connection, model: str, most_bytes: int) -> list[list[bytes]]:
    """Return, by episode, an equal share of the latest chunks of up to a thousand twins."""
    heard = (twins.c.model == model, (twins.c.sealed > 0) | (twins.c.recent != records.EMPTY))
    query = select(twins.c.key, twins.c.episode, twins.c.recent).where(*heard).limit(1000)
    rows = connection.execute(query).all()
    share = most_bytes // records.FULL_BYTES // max(len(rows), 1)
    newest = select(history.c.episode, history.c.records).order_by(
        history.c.episode.desc(), history.c.last_step.desc()
    )
    episodes: dict[tuple[int, int], list[bytes]] = {}
    for key, current, recent in rows:
        sealed = connection.execute(newest.where(history.c.twin == key).limit(share)).all()
        for episode, chunk in [*reversed(sealed), (current, recent)]:
            episodes.setdefault((key, episode), []).append(chunk)
    return list(episodes.values())
