"""Failures, repairs and findings from a table of their own, joined to a log by asset and time.

A finding or a failure is the truth of the last row at or before it. A repair is the action of the
first row at or after it, or of the next if a finding came with it. After a failure for which no
repair is listed, the asset starts anew.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from twinmend import fields
from twinmend.errors import InputError, shown
from twinmend.logs import guessing
from twinmend.logs.categories import Categories
from twinmend.logs.cells import Cells
from twinmend.logs.notation import Notation, notation_of
from twinmend.logs.rows import Rows
from twinmend.logs.timeline import Timeline
from twinmend.names import NOMINAL_WORDS, fold
from twinmend.tables.cells import as_name, identity, is_missing, is_number, tidy
from twinmend.tables.moments import SECOND, order_of
from twinmend.tables.sources import Dialect
from twinmend.tables.table import Table

MAX_EVENTS = 1_000_000

_FAILURE = re.compile(r"fail|break|broke|trip", re.IGNORECASE)
_REPAIR = re.compile(r"repair|replac|overhaul|maint|fix|servic|renew|clean|lubric", re.IGNORECASE)
_VISIT = re.compile(r"(inspect\w*|finding|check\w*|visit)$", re.IGNORECASE)
_FOUND = {"finding", "state", "status", "condition", "truth", "rating", "grade", "health", "result"}
_KIND = {"event", "type", "kind", "what", "activity"}
_NOTES = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}


class _Event(NamedTuple):
    line: int
    asset: str | None
    time: int
    truth: str | None
    action: str | None
    failure: bool


@dataclass
class Joined:
    """By row of the sorted log."""

    truth: dict[int, int] = field(default_factory=dict)
    action: dict[int, int] = field(default_factory=dict)
    failures: dict[int, int] = field(default_factory=dict)
    renewals: dict[int, int] = field(default_factory=dict)

    def mark(self, rows: Rows, start: int) -> None:
        """Enter them in the block that begins at that row."""
        here = range(start, start + len(rows.lines))
        columns: Any = rows.truth, rows.action, rows.failures, rows.starts
        marked = zip(columns, (self.truth, self.action, self.failures, self.renewals), strict=True)
        for column, values in marked:
            for row in filter(here.__contains__, values):
                column[row - start] = values[row]


class Events:
    def __init__(self, path: Path, cells: Cells, dialect: Dialect, warnings: list[str]) -> None:
        self._path, self._cells, self._dialect, self._warnings = path, cells, dialect, warnings
        given = cells.columns
        with fields.located(path.name):
            self._table = table = Table.open(path, dialect, [given.time or ""])
            warnings += [f"{path.name}: {note}" for note in table.source.notes]
            others = guessing.sampled(table)
            self._time = self._own(given.time) or guessing.guess_time(others) or given.time or ""
            named = (each.name for each in others if guessing.names_assets(each.name))
            self._asset = self._own(given.asset) or next(named, None)
            rest = guessing.sampled(table, [*self._time.split(","), self._time, self._asset])
            self._choose_columns([each for each in rest if each.first])

    def _own(self, name: str | None) -> str | None:
        return name if name and all(map(self._table.has, name.split(","))) else None

    def _choose_columns(self, rest: Sequence[guessing.Sampled]) -> None:
        given = self._cells.columns
        for name in (given.truth, given.action):
            if name and not self._cells.has(name):
                self._table.position(name)
        self._truth, self._action = self._own(given.truth), self._own(given.action)
        taken = {fold(name or "") for name in (self._truth, self._action)}
        words = {each.name: set(guessing.words(each.name)) for each in rest}
        free = [name for name in words if fold(name) not in taken and not words[name] & _NOTES]
        repairs = (n for n in free if guessing.is_named_as(n, "action") or _REPAIR.search(n))
        self._action = self._action or next(repairs, None)
        free = [name for name in free if name != self._action]
        found = (n for n in free if words[n] & (_FOUND | {"fault"}) or _FAILURE.search(n))
        self._truth = self._truth or next(found, None)
        free = [each.name for each in rest if each.name in free and not each.numeric]
        free = [name for name in free if name != self._truth]
        self._kind = next((name for name in free if words[name] & _KIND), None)
        if not (self._truth or self._action or self._kind) and len(free) > 1:
            raise InputError(
                f"which of {', '.join(map(shown, free))} holds the failures or findings, and which "
                "the repairs? Name them as `truth` and `action` (--truth, --action)"
            )
        if not (self._truth or self._action or self._kind):
            self._kind = next(iter(free), None)

    def _read(self, notation: Notation, timeline: Timeline) -> Iterator[_Event]:
        table, names = self._table, [self._asset, self._truth, self._action, self._kind]
        times = table.positions(self._time)
        positions = [table.position(name) if name else times[0] for name in names]
        rows: list[tuple[int, tuple[str, ...]]] = []
        for block in table.blocks([*times, *positions]):
            rows += zip(block.lines, zip(*block.columns, strict=True), strict=True)
            if len(rows) > MAX_EVENTS:
                raise InputError(f"has more than {MAX_EVENTS:,} rows")
        texts = [tidy(" ".join(cells[: len(times)])) for _, cells in rows]
        decimal = table.decimal(times[0]) if any(map(is_number, texts[:300])) else "."
        own = self._notation([t for t in texts if not is_missing(t)], decimal, notation)
        for (line, cells), text in zip(rows, texts, strict=True):
            with fields.located(f"line {line}, column {shown(self._time)}"):
                time = own.read(text, decimal)
            time = timeline.clock.true(time) if own.kind == "local" else time
            said = (
                as_name(cell) if name else None
                for name, cell in zip(names, cells[-4:], strict=True)
            )
            yield _Event(line, next(said), time, *self._meaning(*said))

    def _notation(self, texts: list[str], decimal: str, logs: Notation) -> Notation:
        if logs.unit is not None and all(map(is_number, texts[:300])):
            return logs
        given = self._dialect.time_format if logs.unit is None else None
        own = notation_of(
            self._time, texts[:300], decimal, given, lambda: order_of(texts, logs.order)
        )
        mixed = {own.kind, logs.kind} == {"local", "utc"}
        if own.kind == logs.kind or (mixed and self._dialect.timezone):
            return own
        if mixed:
            raise InputError(
                "of its times and the log's, only one has an offset from UTC; give the other's "
                "`timezone` (--timezone), such as UTC"
            )
        raise InputError(f"its times, such as {shown(texts[0])}, are not of the log's kind")

    def _meaning(
        self, truth: str | None, action: str | None, kind: str | None
    ) -> tuple[str | None, str | None, bool]:
        """Return the state found, what was done, and whether it is a failure."""
        if not (self._truth or self._action or self._kind):
            return "Failed", None, True
        if kind and _REPAIR.search(kind):
            action = action or kind
        elif kind and not _VISIT.match(kind):
            truth = truth or kind
        if truth and not self._action and _REPAIR.search(truth) and not _FAILURE.search(truth):
            truth, action = None, action or truth
        if truth is None or fold(truth) in NOMINAL_WORDS:
            return truth, action, False
        heading = self._truth or self._kind or ""
        found = set(guessing.words(heading)) & _FOUND or _VISIT.match(kind or "")
        return truth, action, bool(_FAILURE.search(f"{truth} {kind} {heading}") or not found)

    def join(
        self,
        notation: Notation,
        timeline: Timeline,
        assets: Sequence[str],
        truth: Categories,
        action: Categories,
    ) -> Joined:
        with fields.located(self._path.name):
            if self._asset is None and len(assets) > 1:
                raise InputError(f"has no column {shown(self._cells.columns.asset or 'asset')}")
            events = list(self._read(notation, timeline))
        codes = {identity(name): code for code, name in enumerate(assets)}
        if (
            not self._cells.columns.asset
            and len(assets) == 1
            and len({e.asset for e in events}) == 1
        ):
            codes = {identity(events[0].asset or ""): 0}
        if self._asset is None:
            codes = {"": 0}
        owned = [(codes.get(identity(each.asset or ""), -1), each) for each in events]
        owned.sort(key=lambda pair: (pair[0], pair[1].time, not pair[1].truth))
        joined, used = Joined(), Counter[str]()
        unrepaired: dict[int, int] = {}  # by asset, the row after its last failure
        placed = list(zip(owned, self._neighbours(owned, timeline), strict=True))
        states = self._codes(
            truth, [(e.truth, e.line) for (_, e), at in placed if at[0] is not None]
        )
        actions = self._codes(
            action, [(e.action, e.line) for (_, e), at in placed if at[1] is not None]
        )
        for (asset, event), (before, after) in placed:
            if event.truth and before is not None:
                joined.truth[before] = states[event.truth]
                used["failure" if event.failure else "finding"] += 1
            if event.failure and before is not None:
                joined.failures[before] = joined.renewals[before + 1] = True
                unrepaired[asset] = before + 1
            if event.action and after is not None:
                joined.action[after] = actions[event.action]
                joined.renewals.pop(unrepaired.pop(asset, -1), None)
                used["repair"] += 1
            used["lost"] += before is None and (bool(event.truth) or after is None)
        self._report(used, len(events))
        truth.column, action.column = (
            truth.column or self._truth or "events",
            action.column or "events",
        )
        return joined

    def _codes(self, names: Categories, found: list[tuple[str | None, int]]) -> dict[str, int]:
        counts, lines = Counter(name for name, _ in found), dict(reversed(found))
        listed = [(n, counts[n], f"{self._path.name}: line {lines[n]}") for n in counts if n]
        return names.take(listed, self._warnings)

    def _neighbours(
        self, owned: Sequence[tuple[int, _Event]], timeline: Timeline
    ) -> list[tuple[int | None, int | None]]:
        """For each event: the row of its truth, and that of its action, if they are near."""
        findings = {(asset, each.time) for asset, each in owned if each.truth}
        given = {
            "number": np.arange(len(owned)),
            "asset": np.array([asset for asset, _ in owned]),
            "time": np.array([each.time for _, each in owned]),
            "done": np.array([each.time + ((a, each.time) in findings) for a, each in owned]),
        }
        sql, near = self._cells.sql, min(timeline.spacing.max_gap * SECOND, 1e18)
        sql.run_on("CREATE TABLE events AS FROM given", given)
        return sql.rows(f"""
            WITH log AS (SELECT rowid AS row, asset, time FROM rows)
            SELECT
                if(events.time - before.time <= {near}, before.row, NULL),
                if(before.row NOT NULL OR after.time - done <= {near}, after.row, NULL)
            FROM events
            ASOF LEFT JOIN log before ON before.asset = events.asset AND before.time <= events.time
            ASOF LEFT JOIN log after ON after.asset = events.asset AND after.time >= done
            ORDER BY number
        """)

    def _report(self, used: Counter[str], total: int) -> None:
        name, lost = self._path.name, used.pop("lost", 0)
        if not used:
            raise InputError(
                f"{name}: none of its {total:,} rows fits an asset and a time of the log"
            )
        read = ", ".join(f"{count:,} {kind}(s)" for kind, count in sorted(used.items()))
        self._warnings.append(
            f"{name} was read as {read}. `truth` and `action` (--truth, --action) name its columns."
        )
        if lost:
            self._warnings.append(
                f"{name}: {lost:,} event(s) are of no asset in the log, or far from its rows, and "
                "were left out."
            )
