"""Copying a SQLite store: to a backup file, or into PostgreSQL."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection, func, insert, select, text

from twinmend.scratch import scratch_folder
from twinmend_service.errors import StartupError
from twinmend_service.storage.database import Database, transaction
from twinmend_service.storage.schema import history, jobs, metadata, twins

_ROWS_AT_ONCE = 100  # some hold megabytes


def back_up(store: Path, target: Path) -> None:
    """Write one consistent snapshot. It only reads the store, so the service may keep running."""
    if target.exists():
        raise StartupError(f"{target} exists; it was not overwritten")
    with scratch_folder(target.parent) as folder:
        partial = folder / target.name
        try:
            with closing(
                sqlite3.connect(f"{store.resolve().as_uri()}?mode=ro", uri=True)
            ) as source:
                source.execute("VACUUM INTO ?", [str(partial)])
        except sqlite3.Error as error:
            raise StartupError(f"{store} could not be backed up: {error}") from None
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.rename(target)


def copy_store(source: Database, target: Database) -> dict[str, int]:
    """Copy every row in one transaction, and return how many each table has."""
    counts = {}
    with (
        source.reading.connect() as reader,
        target.writing.connect() as writer,
        transaction(writer, target.begin_write),
    ):
        for table in metadata.sorted_tables:
            if writer.scalar(select(func.count()).select_from(table)):
                raise StartupError(f"{target.where} already holds data; it was not changed")
            counts[table.name] = 0
            for rows in reader.execute(select(table)).mappings().partitions(_ROWS_AT_ONCE):
                writer.execute(insert(table), [dict(row) for row in rows])
                counts[table.name] += len(rows)
        _continue_numbering(writer)
    return counts


def _continue_numbering(writer: Connection) -> None:
    """A new twin must not get the key of a deleted one whose history is still being cleared."""
    for columns in ((twins.c.key, history.c.twin), (jobs.c.number,)):
        last = max(writer.scalar(select(func.max(column))) or 1 for column in columns)
        statement = text("SELECT setval(pg_get_serial_sequence(:table, :column), :last)")
        writer.execute(
            statement, {"table": columns[0].table.name, "column": columns[0].name, "last": last}
        )
