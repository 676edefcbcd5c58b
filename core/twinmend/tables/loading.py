"""Copies some columns of a table into the engine, as text.

The engine reads a plain file by itself, several times faster. It cannot tell a row's line, nor
skip comments, totals or repeated headers, so any other file goes through `Table.blocks`.
"""

import re
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from twinmend.tables import parquet
from twinmend.tables.engine import Engine
from twinmend.tables.sources import opened
from twinmend.tables.table import TOTALS, Table

_CHUNK_BYTES = 2**22
_IRREGULAR = (b"\0", b"\x1a", "\ufeff".encode(), b' "')


def create(sql: Engine, columns: int) -> None:
    """Make `cells`: a row's `place`, the repeated headers before it as `part`, and c0, c1…"""
    texts = "".join(f", c{n} VARCHAR" for n in range(columns))
    # Asking the reader for the numbers of its rows would keep it to one thread.
    sql.run(f"CREATE TABLE loaded (shift BIGINT, part INTEGER{texts})")
    sql.run("CREATE VIEW cells AS SELECT rowid AS number, rowid + shift AS place, * FROM loaded")


def drop(sql: Engine) -> None:
    sql.run("DROP VIEW cells; DROP TABLE loaded")


def load(sql: Engine, table: Table, wanted: Sequence[Sequence[int]], base: int) -> None:
    """Add a table's rows, whose places are `base` plus their lines.

    Each wanted column is the cells at some positions, joined by spaces; NULL if there are none.
    """
    [done] = sql.row("SELECT count(*) FROM loaded")
    joined = (f"concat_ws(' ', {', '.join(f'c{p}' for p in each)})" for each in wanted)
    picked = ", ".join(
        "NULL" if not each else text if each[1:] else f"c{each[0]}"
        for each, text in zip(wanted, joined, strict=True)
    )
    insert = f"INSERT INTO loaded SELECT {{}}, {picked} FROM {{}}"
    names = [f"c{position}" for position in range(len(table.names))]
    in_order, aliases = f"{base + table.header_line + 1 - done}, 0", f"file({', '.join(names)})"
    if table.source.kind == "parquet":
        with parquet.refusing_damage():
            sql.run(insert.format(in_order, f"{parquet.scan(sql, table.source.path)} {aliases}"))
        return
    if table.source.encoding in ("utf-8", "utf-8-sig") and table.source.delimiter != " ":
        with ThreadPoolExecutor(1) as meanwhile:
            lines = meanwhile.submit(_plain_lines, table)
            if _inserts(sql, insert.format(in_order, _csv(sql, table, names)), lines):
                return
    positions, part = sorted({position for each in wanted for position in each}), 0
    for block in table.blocks(positions):
        count = len(block.lines)
        given: dict[str, Any] = {
            "shift": base + np.array(block.lines) - np.arange(done, done + count),
            "part": part + np.bincount(np.array(block.restarts, int), minlength=count).cumsum(),
            **{f"c{p}": cells for p, cells in zip(positions, block.columns, strict=True)},
        }
        sql.run_on(insert.format("shift, part", "given"), given)
        done, part = done + count, part + len(block.restarts)


def _csv(sql: Engine, table: Table, names: list[str]) -> str:
    source = table.source
    columns = ", ".join(f"{name}: 'VARCHAR'" for name in names)
    return f"""read_csv(
        {sql.file(source.path)}, delim = {sql.bound(source.delimiter)}, columns = {{{columns}}},
        compression = '{"gzip" if source.kind == "gzip" else "none"}', skip = {table.header_line},
        auto_detect = false, header = false, quote = '"', escape = '"', hive_partitioning = false,
        max_line_size = {2**20}, buffer_size = {2**23}
    )"""


def _inserts(sql: Engine, statement: str, rows: Future[int]) -> bool:
    """Run a statement, and undo it unless it inserts just so many rows."""
    import duckdb

    sql.run("BEGIN")
    with suppress(duckdb.InvalidInputException, duckdb.ConversionException, duckdb.BinderException):
        if sql.row(statement) == (rows.result() or None,):
            sql.run("COMMIT")
            return True
    sql.run("ROLLBACK")
    return False


def _plain_lines(table: Table) -> int:
    """Count the lines under the header, or return 0 if one of them may not be a row of data."""
    source, lines = table.source, 0
    sampled = "".join(cell for _, cells in table.sample for cell in cells)
    named = (name for name in table.names if not name.startswith("column "))
    heading = max((name for name in named if name not in sampled), key=len, default="")
    if table.headed and not heading:
        return 0
    marks = [*_IRREGULAR, *[heading.encode()] * table.headed]
    blank, totals = f'[ \t\r"{re.escape(source.delimiter)}]*+', "|".join(w[:5] for w in TOTALS)
    first = rf'[\s"#`{re.escape(source.delimiter)}{"".join(w[0] + w[0].upper() for w in TOTALS)}]'
    odd_line = re.compile(rf"\n(?={first}){blank}(?:[\n#`]|(?i:{totals}))".encode())
    with opened(source.path) as file:
        above = [file.readline(_CHUNK_BYTES) for _ in range(table.header_line)]
        if any(line.count(b'"') % 2 or b"\r" in line[:-2] for line in above):
            return 0
        while chunk := file.read(_CHUNK_BYTES) + file.readline(_CHUNK_BYTES):
            chunk = b"\n" + (chunk if file.peek(1) else chunk.rstrip(b"\r\n") + b"\n")
            if any(mark[-1:] in chunk and mark in chunk for mark in marks) or odd_line.search(
                chunk
            ):
                return 0
            lines += chunk.count(b"\n") - 1
    return lines
