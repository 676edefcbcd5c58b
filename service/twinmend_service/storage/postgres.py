"""PostgreSQL, shared by any number of replicas.

Steps change a twin only at the revision that they were computed from. Every other write takes one
advisory lock, so that those run one at a time across replicas, as they do on SQLite.
"""

from collections.abc import Sequence
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event
from sqlalchemy.exc import DBAPIError

from twinmend_service.errors import StartupError
from twinmend_service.storage import migrate
from twinmend_service.storage.database import Database, Rows, driver, transaction

_LOCK = 0x7477696E6D656E64  # "twinmend"
_CONNECTION = {"connect_timeout": 3, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
# A replica that freezes within a transaction must not hold the others up for long.
_SESSION = "SET lock_timeout = '8s'; SET idle_in_transaction_session_timeout = '15s'"

_SAVE_ONE = """
    UPDATE twins SET revision = revision + 1, attention = %b, sealed = %b, recent = %b, memory = %b
    WHERE key = %b AND revision = %b
"""
# One statement, so one round trip, that changes every twin or none. Locking in the order of the
# keys keeps two replicas from waiting for each other.
_SAVE_MANY = """
    WITH new AS (
        SELECT * FROM unnest(
            %b::int8[], %b::int8[], %b::float8[], %b::int8[], %b::bytea[], %b::bytea[]
        ) AS new (key, revision, attention, sealed, recent, memory)
    ), locked AS (
        SELECT twins.key FROM twins JOIN new USING (key, revision)
        ORDER BY twins.key FOR UPDATE OF twins
    ), verdict AS (
        SELECT (SELECT count(*) FROM locked) = (SELECT count(*) FROM new) AS unchanged
    ), updated AS (
        UPDATE twins SET
            revision = new.revision + 1, attention = new.attention,
            sealed = new.sealed, recent = new.recent, memory = new.memory
        FROM new WHERE twins.key = new.key AND (SELECT unchanged FROM verdict)
    ), inserted AS (
        INSERT INTO history (twin, episode, last_step, sealed, records, last_time)
        SELECT * FROM unnest(
            %b::int8[], %b::int8[], %b::int8[], %b::int8[], %b::bytea[], %b::int8[]
        )
        WHERE (SELECT unchanged FROM verdict)
    )
    SELECT unchanged FROM verdict
"""


class Postgres(Database):
    shared = True
    begin_write = f"BEGIN; SELECT pg_advisory_xact_lock({_LOCK})"
    begin_read = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
    failures = (psycopg.OperationalError, psycopg.InterfaceError, psycopg.InternalError)

    def __init__(self, url: URL) -> None:
        self.where = url.set(query={}).render_as_string(hide_password=True)
        self.writing, self.reading = _engine(url), _engine(url, pool_pre_ping=True)
        try:
            with self.writing.connect() as writer:
                driver(writer).execute("SET lock_timeout = 0")  # another replica may be migrating
                with transaction(writer, self.begin_write):
                    if migrate.needs_upgrade(writer, self.where):
                        migrate.upgrade(writer)
                driver(writer).execute(_SESSION)
        except (DBAPIError, psycopg.Error) as error:
            cause = str(error.orig if isinstance(error, DBAPIError) else error).partition("\n")[0]
            raise StartupError(f"{self.where} cannot be opened: {cause}") from None

    def save_steps(self, connection: Connection, twins: Rows, chunks: Rows) -> bool:
        raw = driver(connection)
        if len(twins) == 1 and not chunks:
            key, revision, *changes = twins[0]
            return bool(raw.execute(_SAVE_ONE, (*changes, key, revision), prepare=True).rowcount)
        columns = [*_columns(twins), *_columns(chunks)]
        return bool(raw.execute(_SAVE_MANY, columns, prepare=True).fetchone()[0])


def _columns(rows: Rows) -> Sequence[list[Any]]:
    return [list(column) for column in zip(*rows, strict=True)] or [[]] * 6


def _engine(url: URL, **options: Any) -> Engine:
    engine = create_engine(
        url.set(drivername="postgresql+psycopg"),
        isolation_level="AUTOCOMMIT",
        connect_args={key: value for key, value in _CONNECTION.items() if key not in url.query},
        hide_parameters=True,
        **options,
    )
    event.listen(engine, "connect", lambda raw, _: raw.execute(_SESSION))
    return engine
