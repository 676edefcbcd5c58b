"""The wanted columns of all a log's files, as text in the engine's table `cells`.

A row's `place` is its file's number times `LINES`, plus its line.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from twinmend import fields
from twinmend.errors import InputError, shown
from twinmend.logs import guessing
from twinmend.logs.columns import Columns
from twinmend.names import Names, fold
from twinmend.tables import loading
from twinmend.tables.cells import as_name, identity
from twinmend.tables.engine import Engine
from twinmend.tables.sources import Dialect
from twinmend.tables.table import Table

LINES = 2**40
MAX_DISTINCT = 1_000_000  # assets, episodes or tags
PREFIXED = r"^(.+)[./:\\]([^./:\\]+)$"  # a tag such as P1.vib, if the tags name the assets

_PREFIX = "the tags' prefix"


class Cells:
    def __init__(
        self, sql: Engine, paths: Sequence[Path], columns: Columns, dialect: Dialect, events: bool
    ) -> None:
        if prefixed := columns.tag and fold(columns.asset or "") == fold(columns.tag):
            columns = replace(columns, asset=_PREFIX)
        self.sql, self.paths, self.columns = sql, paths, columns
        self.events = events  # whether the truth and the action may be there instead
        self.notes: list[str] = []
        self._joins: list[str] = []
        self._tables: list[Table] = []
        keys = [columns.time, columns.asset, columns.episode, columns.tag, columns.value]
        optional = [columns.truth, columns.action] if events else []
        contents = [columns.label, *columns.channels]
        contents += [] if events else [columns.truth, columns.action]
        required = [name for name in keys + ([] if columns.tag else contents) if name]
        for path in paths:
            with fields.located(path.name):
                self._tables.append(
                    Table.open(path, dialect, [n for n in required if n != _PREFIX])
                )
        first = self._tables[0]
        self.seeming_time, self.seeming_asset = self._guesses([*keys, *contents, *optional])
        found = [name for name in contents + optional if name and first.has(name)]
        self._quality = "quality" if columns.tag and first.has("quality") else None
        hints = [name for name in (self.seeming_time, self.seeming_asset, self._quality) if name]
        self._loaded = list(dict.fromkeys([*required, *found, *hints]))
        self._load({*required, *found})
        if prefixed:
            asset, tag, parts = (
                self.text(_PREFIX),
                self.text(columns.tag or ""),
                sql.bound(PREFIXED),
            )
            part = f"regexp_extract({tag}, {parts}, {{}})".format
            split = f"{asset} = {part(1)}, {tag} = {part(2)}"
            sql.run(f"UPDATE loaded SET {split} WHERE regexp_matches({tag}, {parts})")
        if bad := sql.row(f"SELECT count(*) FROM cells WHERE {self._is_bad}")[0]:
            self.notes.append(f"{bad:,} value(s) are of bad quality, and were taken as missing.")

    @property
    def _is_bad(self) -> str:
        return (
            f"coalesce(trim({self.text('quality')}) ILIKE 'bad%', false)"
            if self._quality
            else "false"
        )

    def _guesses(self, used: Sequence[str | None]) -> tuple[str | None, str | None]:
        """Columns that were not named as the time and the asset, but look like them."""
        first, columns = self._tables[0], self.columns
        others = guessing.sampled(first, without=used)
        time = columns.time or guessing.guess_time(others)
        others = [each for each in others if each.name != time]
        with fields.located(self.paths[0].name):
            keys = [name for name in (time, columns.tag) if name]
            asset = None if columns.asset else guessing.guess_asset(first, others, keys)
        return None if columns.time else time, asset

    def _load(self, required: set[str]) -> None:
        self.sql.make_room(len(self._loaded) + len(self.columns.channels))
        loading.create(self.sql, len(self._loaded))
        for number, table in enumerate(self._tables):
            with fields.located(table.source.path.name):
                wanted = [self._positions(table, name, name in required) for name in self._loaded]
                loading.load(self.sql, table, wanted, number * LINES)
            self.notes += [note for note in table.source.notes if note not in self.notes]

    @staticmethod
    def _positions(table: Table, name: str, required: bool) -> list[int]:
        if name == _PREFIX:
            return []
        with suppress(*[] if required else [InputError]):
            return table.positions(name)
        return []

    def is_column(self, name: str) -> bool:
        return name in self._loaded

    def has(self, name: str) -> bool:
        with suppress(InputError):
            return bool(self.text(name))
        return False

    @cached_property
    def _named(self) -> set[str]:
        """The columns of names, whose combinations are counted in one pass for them all."""
        c = self.columns
        names = (c.asset, c.episode, c.tag, c.truth, c.label, c.action)
        texts = {self.text(name) for name in names if name and self.is_column(name)}
        listed = "".join(f"{text}, " for text in texts)
        query = f"SELECT {listed} count(*) AS size, min(place) AS place FROM cells GROUP BY ALL"
        self.sql.run(f"CREATE TABLE combinations AS {query}")
        return texts

    @cached_property
    def _tags(self) -> dict[str, list[str]]:
        """Each tag's name, with the cells that spell it."""
        spellings: dict[str, list[str]] = {}
        found = self.distinct(self.columns.tag or "", MAX_DISTINCT)
        for cell, _, _ in sorted(found, key=lambda each: -each[1]):
            spellings.setdefault(identity(as_name(cell) or ""), []).append(cell)
        return {as_name(cells[0]) or "": cells for cells in spellings.values()}

    @cached_property
    def tags(self) -> Names:
        return Names(sorted(filter(None, self._tags)), "tag")

    def spelled(self, name: str) -> str:
        """As the first file has it."""
        names = self._tables[0].names if self.is_column(name) else self.tags
        return names[names.find(name)]

    def of_tag(self, name: str) -> str:
        """SQL for whether a row is of a tag."""
        cells = self.sql.bound(self._tags[self.spelled(name)])
        return f"list_contains({cells}, {self.text(self.columns.tag or '')})"

    def text(self, name: str) -> str:
        """SQL for the cells of a column, or for the values of a tag."""
        if self.is_column(name):
            return f"c{self._loaded.index(name)}"
        if not self.columns.value:
            self._tables[0].position(name)
        value = self.text(self.columns.value or "")
        return f"CASE WHEN {self.of_tag(name)} AND NOT {self._is_bad} THEN {value} END"

    def decimals(self, name: str) -> list[str]:
        """By file, the decimal mark of a column or a tag."""
        column, marks = name if self.is_column(name) else self.columns.value or "", []
        for table in self._tables:
            with fields.located(table.source.path.name):
                marks.append(table.decimal(table.position(column)) if table.has(column) else ".")
        return marks

    def distinct(self, name: str, most: int, where: str = "true") -> list[tuple[str, int, int]]:
        """Return each different cell, how often it comes, and its first place, in that order."""
        text, size, table = self.text(name), "1", "cells"
        if where == "true" and self.is_column(name) and text in self._named:
            size, table = "size", "combinations"
        found = self.sql.rows(
            f"SELECT {text} AS cell, sum({size}), min(place) AS first FROM {table} "
            f"WHERE {text} IS NOT NULL AND {where} GROUP BY ALL ORDER BY first LIMIT {most + 1}"
        )
        if len(found) > most:
            raise InputError(f"{self.at(found[-1][2], name)}: more than {most:,} different values")
        return found

    def at(self, place: int, name: str | None = None) -> str:
        line = f"{self.paths[place // LINES].name}: line {place % LINES}"
        kind = "column" if name and self.is_column(name) else "tag"
        return f"{line}, {kind} {shown(name)}" if name else line

    def translated(self, text: str, values: Mapping[str, float]) -> str:
        """SQL for what `values` has for a cell, and otherwise NULL. It holds within `select`."""
        if not values:
            return "NULL"
        table = f"lookup{len(self._joins)}"
        given = {"cell": list(values), "value": np.array(list(values.values()))}
        statement = (
            f"CREATE OR REPLACE TABLE {table} AS SELECT cell::VARCHAR cell, value FROM given"
        )
        self.sql.run_on(statement, given)  # type: ignore[arg-type]
        self._joins.append(f"LEFT JOIN {table} ON {table}.cell = ({text})")
        return f"{table}.value"

    def select(self, columns: Mapping[str, str]) -> str:
        listed = ", ".join(f"{value} AS {name}" for name, value in columns.items())
        return f"SELECT {listed} FROM cells {' '.join(self._joins)}"
