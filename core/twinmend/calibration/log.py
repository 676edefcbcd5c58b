"""A log read once from its files, and kept as numbers in a temporary file for further passes."""

import os
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from twinmend import fields
from twinmend.arrays import Flags, Floats, Indices
from twinmend.errors import InputError, shown
from twinmend.names import fold
from twinmend.tables import cells
from twinmend.tables.sources import Dialect
from twinmend.tables.table import Block, Table

MISSING = -1
MAX_CATEGORIES = 100

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class Columns:
    truth: str | None = None
    label: str | None = None
    action: str | None = None
    episode: str | None = None
    features: Sequence[str] = ()


class Rows(NamedTuple):
    """A block of a log. Categories are codes, or `MISSING`."""

    lines: Indices
    starts: Flags  # of an episode or a file
    truth: Indices
    label: Indices
    action: Indices
    features: Floats  # [row, feature]


class Categories:
    """The names in a column, however they are spelled, numbered as they appear."""

    def __init__(self, column: str | None) -> None:
        self.column = column or ""
        self.missing = 0
        self._spellings: dict[str, Counter[str]] = {}  # by folded name

    @property
    def names(self) -> list[str]:
        """Each in its commonest spelling."""
        return [max(sorted(seen), key=seen.__getitem__) for seen in self._spellings.values()]

    @property
    def counts(self) -> list[int]:
        return [seen.total() for seen in self._spellings.values()]

    def encode(self, column: list[str], lines: list[int]) -> Indices:
        codes = {}
        for cell, count in Counter(column).items():
            if (name := cells.as_name(cell)) is None:
                codes[cell], self.missing = MISSING, self.missing + count
                continue
            where = f"line {lines[column.index(cell)]}, column {shown(self.column)}"
            self._spellings.setdefault(fold(name), Counter())[fields.name(name, where)] += count
            codes[cell] = list(self._spellings).index(fold(name))
            if len(self._spellings) > MAX_CATEGORIES:
                raise InputError(
                    f"{where}: more than {MAX_CATEGORIES} different values; is it a measurement?"
                )
        return np.fromiter(map(codes.__getitem__, column), np.int64, len(column))


class Log:
    def __init__(self, paths: Paths, columns: Columns, dialect: Dialect) -> None:
        self.columns = columns
        self.truth, self.label = Categories(columns.truth), Categories(columns.label)
        self.action = Categories(columns.action)
        self.features: list[str] = []  # as the first file spells them
        self.warnings: list[str] = []
        self.rows = self.episodes = self._blocks = 0
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the log
        for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
            with fields.located(Path(path).name):
                self._read(Path(path), dialect)
        if not self.rows:
            raise InputError("give one or more files")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def __iter__(self) -> Iterator[Rows]:
        self._spool.seek(0)
        for _ in range(self._blocks):
            yield Rows(*(np.load(self._spool) for _ in Rows._fields))

    def _read(self, path: Path, dialect: Dialect) -> None:
        wanted = self.columns
        named = {"truth": wanted.truth, "label": wanted.label, "action": wanted.action}
        roles = {role: name for role, name in (named | {"episode": wanted.episode}).items() if name}
        table = Table.open(path, dialect, [*roles.values(), *wanted.features])
        features = [table.position(name) for name in wanted.features]
        if len(set(features)) < len(features):
            raise InputError("a feature is named twice")
        decimals = [table.decimal(position) for position in features]
        self.features = self.features or [table.names[position] for position in features]
        self.warnings += [note for note in table.source.notes if note not in self.warnings]
        episode: str | None = None
        for block in table.blocks([*map(table.position, roles.values()), *features]):
            texts = dict(zip(roles, block.columns, strict=False))
            starts, episode = _starts(block, texts.get("episode"), episode)
            codes = [
                getattr(self, role).encode(texts[role], block.lines)
                if role in texts
                else np.full(len(starts), MISSING)
                for role in named
            ]
            values = np.empty((len(starts), len(features)))
            for index, column in enumerate(block.columns[len(roles) :]):
                values[:, index] = cells.numbers(
                    column, block.lines, self.features[index], decimals[index]
                )
            for array in (np.array(block.lines), starts, *codes, values):
                np.save(self._spool, array)
            self.rows += len(starts)
            self.episodes += int(starts.sum())
            self._blocks += 1


def _starts(block: Block, column: list[str] | None, current: str | None) -> tuple[Flags, str]:
    """Mark where episodes begin. An empty cell goes on with the episode above it."""
    starts = np.zeros(len(block.lines), dtype=bool)
    starts[block.restarts] = True
    starts[0] |= current is None
    previous = None
    for row, cell in enumerate(column or ()):
        if cell != previous and (name := cells.as_name(cell)) is not None:
            starts[row] |= name.casefold() != current
            current = name.casefold()
        previous = cell
    return starts, current or ""


def with_previous(blocks: Iterator[Rows]) -> Iterator[tuple[Rows, Rows]]:
    """Pair each block with its rows' predecessors. An episode's first row has a missing one."""
    last: Rows | None = None
    for rows in blocks:
        pairs: Any = zip(last or rows, rows, strict=True)
        shifted = Rows._make(np.concatenate([before[-1:], now[:-1]]) for before, now in pairs)
        for codes in (shifted.truth, shifted.label, shifted.action):
            codes[rows.starts] = MISSING
        shifted.features[rows.starts] = np.nan
        yield rows, shifted
        last = rows
