"""A table: its header, found under any title, and its columns in blocks."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

from twinmend.errors import InputError, shown
from twinmend.names import Names, fold
from twinmend.tables.cells import as_name, decimal_marks, is_missing, is_number, tidy
from twinmend.tables.moments import is_moment
from twinmend.tables.sources import MAX_COLUMNS, Dialect, Row, Source, sources

_SAMPLE_ROWS = 1000
_SAMPLE_CELLS = 50_000
_TITLE_ROWS = 50
TOTALS = ("total", "totals", "grandtotal", "sum", "average")
_BLOCK_ROWS = 50_000


class Block(NamedTuple):
    lines: list[int]
    columns: list[list[str]]
    restarts: list[int]  # rows that follow a repeated header, where files were joined


@dataclass(frozen=True)
class Column:
    """A column as its first rows show it."""

    name: str
    """Its heading."""
    kind: Literal["number", "text", "empty"]
    """What its cells hold."""
    examples: list[str]
    """Some of its values."""


@dataclass(frozen=True)
class Table:
    source: Source
    dialect: Dialect
    header_line: int  # or that of the units beneath it
    names: Names
    sample: list[Row]
    headed: bool = True  # if not, its columns are named 1, 2, 3

    @classmethod
    def open(cls, path: Path, dialect: Dialect, wanted: Sequence[str] = ()) -> "Table":
        """Open a file, or the first sheet of a workbook that has the wanted columns."""
        tables = [table for s in sources(path, dialect) if (table := cls._of(s, dialect, wanted))]
        if not tables:
            raise InputError("holds no rows of data")
        keys = set(map(fold, wanted))
        return max(tables, key=lambda table: len(keys & set(map(fold, table.names))))

    @classmethod
    def _of(cls, source: Source, dialect: Dialect, wanted: Sequence[str]) -> "Table | None":
        if len(sample := _first_rows(source, _SAMPLE_ROWS, _SAMPLE_CELLS)) < 2:
            return None
        position = 0 if source.kind == "parquet" else _header_position(sample, wanted)
        line, header = sample[position]
        names, body = [tidy(cell) for cell in header], sample[position + 1 :]
        if len(names) > MAX_COLUMNS:
            raise InputError(f"has {len(names):,} columns; the limit is {MAX_COLUMNS:,}")
        if source.kind == "parquet":
            return cls(source, dialect, line, Names(names, "column"), body)
        if _holds_data(names, body, wanted):
            rows = sample[position:]
            width = max(n for _, cells in rows for n, cell in enumerate(cells, 1) if cell.strip())
            numbers = Names(map(str, range(1, width + 1)), "column")
            return cls(source, dialect, line - 1, numbers, rows, headed=False)
        # R writes its row names without a heading.
        longer = [len(cells) == len(names) + 1 and bool(cells[-1].strip()) for _, cells in body]
        if body and all(longer) and len({cells[0] for _, cells in body}) == len(body):
            names.insert(0, "")
        if len(body) > 2 and _holds_units(body):
            line, body = body[0][0], body[1:]
        unnamed = (name or f"column {number}" for number, name in enumerate(names, 1))
        return cls(source, dialect, line, Names(unnamed, "column"), body) if body else None

    def with_sample(self, rows: int, cells: int) -> "Table":
        first = _first_rows(self.source, rows, cells)
        return replace(self, sample=[row for row in first if row[0] > self.header_line])

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.names)

    def positions(self, name: str) -> list[int]:
        """Of one column or, as for `Date,Time`, of two to be read as one."""
        parts = name.split(",")
        together = not self.has(name) and len(parts) == 2 and all(map(self.has, parts))
        return [self.position(part) for part in (parts if together else [name])]

    def position(self, name: str) -> int:
        position = self.names.find(name)
        if self.names.count(self.names[position]) > 1:
            raise InputError(f"two columns are called {shown(name)}")
        return position

    def sampled(self, position: int) -> list[str]:
        return [cells[position] if position < len(cells) else "" for _, cells in self.sample]

    def decimal(self, position: int) -> str:
        """Decide a column's decimal mark by its cells or, if they allow both, by the others'."""
        if self.source.kind == "parquet":
            return "."
        if self.dialect.decimal:
            return self.dialect.decimal
        marks, ambiguous = decimal_marks(self.sampled(position))
        if not marks:
            marks = decimal_marks(cell for _, cells in self.sample[:100] for cell in cells)[0]
        if len(marks) == 1:
            return marks.pop()
        if ambiguous and ("," in ambiguous or self.source.delimiter == ";"):
            raise InputError(
                f"column {shown(self.names[position])}: the mark in {shown(ambiguous)} may be for "
                "decimals or for thousands; say which with `decimal`"
            )
        return "."

    def columns(self) -> list[Column]:
        return [self._column(position, name) for position, name in enumerate(self.names)]

    def _column(self, position: int, name: str) -> Column:
        cells = [text for text in map(tidy, self.sampled(position)) if not is_missing(text)]
        numeric = all(map(is_number, cells))
        examples = [str(as_name(cell))[:80] for cell in list(dict.fromkeys(cells))[:5]]
        return Column(name, "empty" if not cells else "number" if numeric else "text", examples)

    def blocks(self, positions: Sequence[int]) -> Iterator[Block]:
        """Yield these columns as text. A short row's last cells are empty."""
        width, first = len(self.names), positions[0]
        heading = self.names[first]
        size = max(_BLOCK_ROWS * 8 // max(width, 8), 100)
        with closing(self.source.rows()) as every:
            rows = _without_total(itertools.dropwhile(lambda r: r[0] <= self.header_line, every))
            restart = False
            while batch := list(itertools.islice(rows, size)):
                lines: list[int] = []
                kept: list[list[str]] = []
                restarts = []
                for line, cells in batch:
                    if len(cells) != width:
                        cells = self._fitted(line, cells)
                    if self.headed and cells[first] == heading and self._is_header(cells):
                        restart = True
                        continue
                    if restart:
                        restarts.append(len(kept))
                    restart = False
                    lines.append(line)
                    kept.append(cells)
                if kept:
                    yield Block(lines, [[cells[p] for cells in kept] for p in positions], restarts)

    def _is_header(self, cells: list[str]) -> bool:
        return all(tidy(cell) in ("", name) for cell, name in zip(cells, self.names, strict=True))

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.names)
        if "".join(cells[width:]).strip():
            raise InputError(
                f"line {line}: has {len(cells)} cells, but the header has {width}; a cell that "
                f"holds {self.source.delimiter!r} needs quotes"
            )
        return (cells + [""] * width)[:width]


def _first_rows(source: Source, most_rows: int, most_cells: int) -> list[Row]:
    sample, cells = [], 0
    with closing(source.rows()) as rows:
        for row in itertools.islice(rows, most_rows):
            sample.append(row)
            if (cells := cells + len(row[1])) > most_cells and len(sample) > _TITLE_ROWS // 5:
                break
    return sample


def _is_value(text: str) -> bool:
    return is_number(text) or is_moment(text)


def _holds_data(first: list[str], body: list[Row], wanted: Sequence[str]) -> bool:
    """Whether a row that would be the header is like those beneath it."""
    filled = [cell for cell in first if not is_missing(cell)]
    if len(filled) > 2 and filled == [str(n) for n in range(len(filled))]:
        return False  # as pandas names them
    if wanted and all(map(str.isdecimal, wanted)) and not set(wanted) <= set(first):
        return all(0 < int(name) <= len(first) for name in wanted) and not _heads_values(
            first, body
        )
    texts = [(n, cell) for n, cell in enumerate(first) if cell in filled and not _is_value(cell)]
    recur = (any(cell in map(tidy, cells[n : n + 1]) for _, cells in body) for n, cell in texts)
    below = map(tidy, body[0][1] if body else [])
    dated = any(is_moment(a) and is_moment(b) for a, b in zip(first, below, strict=False))
    return len(texts) < len(filled) and not _heads_values(first, body) and (dated or all(recur))


def _heads_values(first: list[str], body: list[Row]) -> bool:
    """Whether a word stands over a column of numbers or dates."""
    for position, cell in enumerate(first):
        below = [tidy(cells[position]) for _, cells in body[1:20] if position < len(cells)]
        if not (is_missing(cell) or _is_value(cell)) and 2 * sum(map(_is_value, below)) > len(
            below
        ):
            return True
    return False


def _holds_units(body: list[Row]) -> bool:
    """Whether the first row has words over every column of numbers, and nothing seen again."""
    first, rest = [tidy(cell) for cell in body[0][1]], [cells for _, cells in body[1:50]]
    below = [{tidy(cells[i]) for cells in rest if i < len(cells)} for i in range(len(first))]
    worded = [
        (cell, values) for cell, values in zip(first, below, strict=True) if not is_missing(cell)
    ]
    if any(is_number(cell) or cell in values for cell, values in worded):
        return False
    return any(values and all(map(is_number, values)) for _, values in worded)


def _without_total(rows: Iterator[Row]) -> Iterator[Row]:
    """Leave out a last row that begins with a word such as Total."""
    last = next(rows, None)
    for row in rows:
        assert last is not None
        yield last
        last = row
    if last is not None and fold(next(filter(str.strip, last[1]))).rstrip(":") not in TOTALS:
        yield last


def _header_position(sample: list[Row], wanted: Sequence[str]) -> int:
    """The first row that names the wanted columns, or else the first as wide as the data."""
    top = [cells for _, cells in sample[:_TITLE_ROWS]]
    keys = set() if all(map(str.isdecimal, wanted)) else set(map(fold, wanted))
    for position, cells in enumerate(top):
        if keys and keys <= {fold(tidy(cell)) for cell in cells}:
            return position
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in sample]
    usual = Counter(filled[len(filled) // 2 :]).most_common(1)[0][0]
    enough = max(usual - 1, min(usual, 2))
    return next(position for position, count in enumerate(filled) if count >= enough)
