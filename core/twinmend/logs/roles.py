"""A guess at every column's role, from the first file's first rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Literal, cast

from twinmend import fields
from twinmend.evidence.gaussian import MAX_CHANNELS
from twinmend.logs import guessing
from twinmend.logs.categories import MAX_CATEGORIES
from twinmend.logs.cells import PREFIXED, Cells
from twinmend.logs.columns import Columns
from twinmend.logs.guessing import Sampled
from twinmend.names import NOMINAL_WORDS, fold
from twinmend.tables import moments
from twinmend.tables.cells import as_name, tidy
from twinmend.tables.engine import engine
from twinmend.tables.sources import Dialect
from twinmend.tables.table import Table

Role = Literal[
    "time", "asset", "episode", "tag", "value", "truth", "label", "action",
    "feature", "category", "dead", "identifier", "text",
]  # fmt: skip

_ROWS, _CELLS = 20_000, 300_000
_NAMED = ("time", "asset", "episode", "tag", "value", "truth", "label", "action")


class Roles:
    def __init__(self, paths: Sequence[Path], given: Columns, dialect: Dialect) -> None:
        self._paths, self._dialect = paths, dialect
        wanted = [name for name in (given.time, given.asset, given.tag, given.value) if name]
        with fields.located(paths[0].name):
            self._table = table = Table.open(paths[0], dialect, wanted).with_sample(_ROWS, _CELLS)
            self._columns = guessing.sampled(table)
            self._keys = self._with_keys(given)
        if self._keys.tag:
            tags = self._tags()
            if not self._keys.asset and _name_assets([each.name for each in tags]):
                self._keys = replace(self._keys, asset=self._keys.tag)
                tags = self._tags()
            self._columns += tags
        self._by_name = {each.name: each for each in self._columns}
        self.names = list(self._by_name)

    def _free(self, columns: Columns) -> list[Sampled]:
        named = [getattr(columns, role) or "" for role in _NAMED]
        used = {fold(name) for name in (*named, *named[0].split(","), *columns.conditions)}
        return [each for each in self._columns if fold(each.name) not in used]

    def _named_as(self, role: str, columns: Columns, most: float = MAX_CATEGORIES) -> str | None:
        fitting = (each for each in self._free(columns) if guessing.is_named_as(each.name, role))
        return next((each.name for each in fitting if 0 < len(each.distinct) <= most), None)

    def _with_keys(self, given: Columns) -> Columns:
        found = replace(given, time=given.time or guessing.guess_time(self._free(given)))
        value = found.value or self._named_as("value", found, _ROWS)
        tag = found.tag or self._named_as("tag", found, _ROWS)
        if found.time and tag and value:
            found = replace(found, tag=tag, value=value)
        if not found.asset:
            keys = [name for name in (found.time, found.tag) if name]
            name = guessing.guess_asset(self._table, self._free(found), keys)
            runs = name and not found.episode and guessing.is_named_as(name, "episode")
            found = replace(found, episode=name) if runs else replace(found, asset=name)
        return replace(found, episode=found.episode or self._named_as("episode", found, _ROWS))

    def _tags(self) -> list[Sampled]:
        """With their first values, from anywhere in the files."""
        with engine() as sql:
            cells = Cells(sql, self._paths, replace(self._keys, action=None), self._dialect, False)
            tag, value = cells.text(self._keys.tag or ""), cells.text(self._keys.value or "")
            firsts = f"min_by(coalesce({value}, ''), place, 200)"
            found = sql.rows(f"SELECT {tag}, {firsts} FROM cells GROUP BY 1 ORDER BY min(place)")
            tags = set(cells.tags)
        taken = set(map(fold, self._table.names))
        named = {as_name(tag or ""): values for tag, values in found}
        named = {tag: values for tag, values in named.items() if tag in tags}
        return [Sampled(tag, v) for tag, v in named.items() if tag and fold(tag) not in taken]

    def guessed(self) -> Columns:
        """Its features are all that may be measurements, dead or alive."""
        found = self._keys
        for role in ("truth", "label", "action"):
            named = getattr(found, role) or self._named_as(role, found)
            found = replace(found, **{role: named})  # type: ignore[arg-type]
        if not found.truth:
            worded = (each for each in self._free(found) if self._has_a_healthy_word(each))
            truth = found.label or next((each.name for each in worded), None)
            found = replace(found, truth=truth, label=None)
        numeric = [
            each.name
            for each in self._free(found)
            if each.numeric or not (each.first or found.tag)
            if not self._identifies(each) and (not found.tag or not self._table.has(each.name))
        ]
        return replace(found, features=numeric[:MAX_CHANNELS])

    @staticmethod
    def _has_a_healthy_word(column: Sampled) -> bool:
        named = set(map(fold, column.distinct))
        return not column.numeric and 1 < len(named) <= 20 and bool(named & set(NOMINAL_WORDS[:4]))

    @staticmethod
    def _identifies(column: Sampled) -> bool:
        named = guessing.is_identifier(column.name) or guessing.is_named_as(column.name, "time")
        return bool(column.first) and (column.counting or (named and column.whole))

    def of(self, name: str, columns: Columns) -> Role:
        """For a column that is no measurement."""
        for role in _NAMED:
            given = getattr(columns, role) or ""
            if fold(name) in map(fold, [given, *given.split(",")]):
                return cast(Role, role)
        column = self._by_name[name]
        if self._identifies(column):
            return "identifier"
        return "category" if 1 < len(column.distinct) <= 20 else "text"

    def examples(self, name: str) -> list[str]:
        different = dict.fromkeys(self._by_name[name].cells)
        return [text[:40] for text in islice(filter(None, map(as_name, different)), 3)]

    def likelier_order(self, time: str) -> moments.TimeFormat:
        return moments.likelier_order(
            map(tidy, self._table.sampled(self._table.positions(time)[0]))
        )


def _name_assets(tags: Sequence[str]) -> bool:
    """Whether several prefixes each have the same few tags."""
    parts = [found.groups() for tag in tags if (found := re.match(PREFIXED, tag))]
    prefixes, ends = ({each[n] for each in parts} for n in (0, 1))
    alike = len({re.sub(r"\d+|\b[A-Z]$", "", prefix) for prefix in prefixes}) == 1
    return (
        len(prefixes) > 1 and alike and len(parts) == len(tags) >= 0.8 * len(prefixes) * len(ends)
    )
