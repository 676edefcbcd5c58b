"""Failures, repairs and findings from a table of their own, joined to a log by asset and time.

A finding or a failure is the truth of the last row at or before it. A repair is the action of the
first row at or after it, or of the next if a finding came with it. After a failure for which no
repair is listed, the asset starts anew.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.errors import InputError, listed, shown
from twinmend.logs.categories import Categories
from twinmend.logs.cells import Cells
from twinmend.logs.event_table import Event, EventTable
from twinmend.logs.parsing import Parsed
from twinmend.logs.rows import Rows
from twinmend.logs.timeline import Timeline
from twinmend.tables.engine import Engine
from twinmend.tables.moments import SECOND
from twinmend.tables.sources import Dialect

_Placed = tuple[Event, int | None, int | None]  # with the rows of its truth and of its action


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


def join_events(
    path: Path,
    cells: Cells,
    dialect: Dialect,
    parsed: Parsed,
    timeline: Timeline,
    warnings: list[str],
) -> Joined:
    said, (truth, _, action) = list[str](), parsed.categories.values()
    with fields.located(path.name):
        table = EventTable(path, cells.columns, dialect, parsed.assets, said)
        for found in (truth, action):
            if found.column and not (
                found.names or cells.is_column(found.column) or table.has(found.column)
            ):
                raise InputError(f"neither it nor the log has a column {shown(found.column)}")
            found.column = found.column or path.name
        events = sorted(table.events(timeline), key=lambda e: (e.asset, e.time, not e.truth))
        placed = _placed(cells.sql, events, timeline) if events else []
        states = _codes(truth, [(e.truth, e.line) for e, row, _ in placed if row is not None], said)
        actions = _codes(
            action, [(e.action, e.line) for e, _, row in placed if row is not None], said
        )
        if not (states or actions):
            raise InputError(
                f"none of its {len(events):,} events fits an asset and a time of the log"
            )
    joined, unrepaired = Joined(), dict[int, int]()  # by asset, the row after its last failure
    for event, before, after in placed:
        if event.truth and before is not None:
            joined.truth[before] = states[event.truth]
        if event.failure and before is not None:
            joined.failures[before] = joined.renewals[before + 1] = True
            unrepaired[event.asset] = before + 1
        if event.action and after is not None:
            joined.action[after] = actions[event.action]
            joined.renewals.pop(unrepaired.pop(event.asset, -1), None)
    warnings += [f"{path.name}: {each}" for each in (*_summary(placed), *said)]
    return joined


def _codes(
    names: Categories, found: list[tuple[str | None, int]], said: list[str]
) -> dict[str, int]:
    counts, lines = Counter(name for name, _ in found), dict(reversed(found))
    return names.take(
        [(name, counts[name], f"line {lines[name]}") for name in counts if name], said
    )


def _placed(sql: Engine, events: Sequence[Event], timeline: Timeline) -> list[_Placed]:
    findings = {(each.asset, each.time) for each in events if each.truth}
    given = {
        "number": np.arange(len(events)),
        "asset": np.array([each.asset for each in events]),
        "time": np.array([each.time for each in events]),
        "done": np.array([each.time + ((each.asset, each.time) in findings) for each in events]),
    }
    near = min(timeline.spacing.max_gap * SECOND, 1e18)
    sql.run_on("CREATE TABLE events AS FROM given", given)
    rows = sql.rows(f"""
        WITH log AS (SELECT rowid AS row, asset, time FROM rows)
        SELECT
            if(events.time - before.time <= {near}, before.row, NULL),
            if(before.row NOT NULL OR after.time - done <= {near}, after.row, NULL)
        FROM events
        ASOF LEFT JOIN log before ON before.asset = events.asset AND before.time <= events.time
        ASOF LEFT JOIN log after ON after.asset = events.asset AND after.time >= done
        ORDER BY number
    """)
    return [(event, before, after) for event, (before, after) in zip(events, rows, strict=True)]


def _summary(placed: Sequence[_Placed]) -> list[str]:
    names, lost = defaultdict[str, list[str]](list), 0
    for event, before, after in placed:
        if event.truth and before is not None:
            names["failure" if event.failure else "finding"].append(event.truth)
        if event.action and after is not None:
            names["repair"].append(event.action)
        lost += before is None and (bool(event.truth) or after is None)
    read = "; ".join(
        f"{len(found):,} {kind}(s), {listed(list(dict.fromkeys(found)))}"
        for kind, found in sorted(names.items())
    )
    said = [f"it was read as {read}. `truth` and `action` (--truth, --action) name its columns."]
    left_out = (
        f"{lost:,} event(s) are of no asset in the log, or far from its rows, and were left out."
    )
    return said + [left_out] * bool(lost)
