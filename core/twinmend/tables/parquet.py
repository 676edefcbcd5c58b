"""Parquet files, whose cells are read as the text that a CSV file would hold."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

from twinmend.errors import InputError
from twinmend.tables.engine import Engine, engine, first_line

MARK = b"PAR1"


def scan(sql: Engine, path: Path) -> str:
    return f"read_parquet({sql.file(path)}, hive_partitioning = false)"


@contextmanager
def refusing_damage() -> Iterator[None]:
    import duckdb

    try:
        yield
    except duckdb.Error as error:
        raise InputError(f"is not a readable Parquet file ({first_line(error)})") from None


def rows(path: Path) -> Generator[tuple[int, list[str]], None, None]:
    """Yield the names of the columns as line 0, and then each row with its number."""
    with engine() as sql, refusing_damage():
        result, number = sql.run(f"SELECT COLUMNS(*)::VARCHAR FROM {scan(sql, path)}"), 0
        yield 0, [name for name, *_ in result.description]
        while some := result.fetchmany(1000):
            for cells in some:
                yield (number := number + 1), [cell or "" for cell in cells]
