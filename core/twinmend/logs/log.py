"""A log read once from its files, put in order, and kept as numbers for further passes."""

import dataclasses
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from twinmend.errors import listed
from twinmend.logs import changes, clocks, ordering, survey
from twinmend.logs.cells import LINES, Cells
from twinmend.logs.columns import Columns, File, Paths, as_paths
from twinmend.logs.events import Joined, join_events
from twinmend.logs.parsing import CODED, Parsed
from twinmend.logs.rows import MISSING, NO_TIME, Rows, Spool
from twinmend.logs.timeline import Spacing, Timeline
from twinmend.tables.engine import Engine, engine
from twinmend.tables.moments import SECOND
from twinmend.tables.sources import Dialect


class Asset(NamedTuple):
    name: str
    rows: range


class Log:
    """Its rows are in the order of the assets' names, and then of their times or their lines."""

    def __init__(
        self,
        paths: Paths,
        columns: Columns,
        dialect: Dialect,
        events: File | None = None,
        max_gap: float | None = None,
    ) -> None:
        columns.check(events is not None)
        self.columns, self.warnings = columns, list[str]()
        self.timeline: Timeline | None = None
        self.episodes = self.failures = 0
        self.gap_is_given = max_gap is not None
        self.gaps = self.long_intervals = 0  # the latter are shorter than a gap
        self._longest = (0.0, 0)  # seconds, and the place after them
        self._spool = Spool(len(columns.channels))
        with ExitStack() as on_failure, engine() as sql:
            on_failure.callback(self._spool.close)
            cells = Cells(sql, as_paths(paths), columns, dialect, events is not None)
            self._read(cells, dialect, events, max_gap)
            on_failure.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def __iter__(self) -> Iterator[Rows]:
        return self.blocks(range(self.rows))

    def blocks(self, rows: range) -> Iterator[Rows]:
        return self._spool.blocks(rows)

    @property
    def rows(self) -> int:
        return self._spool.rows

    @property
    def spacing(self) -> Spacing:
        return self.timeline.spacing if self.timeline else Spacing()

    def _read(
        self, cells: Cells, dialect: Dialect, events: File | None, max_gap: float | None
    ) -> None:
        sql, warnings = cells.sql, self.warnings
        warnings += cells.notes
        parsed, joined = Parsed(cells, dialect, warnings), Joined()
        self.truth, self.label, self.action = parsed.categories.values()
        self.channels = [cells.spelled(name) for name in self.columns.channels]
        self.levels, notation = parsed.levels, parsed.notation
        clock = clocks.read_clock(sql, notation, dialect.timezone, warnings)
        found = ordering.settle(cells, parsed.contents, warnings)
        changes.hold_truth(cells, warnings)
        warnings[:0] = found.warnings(cells)
        if notation is not None:
            spacing = dataclasses.replace(found.spacing, max_gap=max_gap or found.spacing.max_gap)
            self.timeline = Timeline(notation, clock, spacing)
            if events is not None:
                joined = join_events(Path(events), cells, dialect, parsed, self.timeline, warnings)
        self.failures = len(joined.failures)
        sizes = sql.rows("SELECT asset, count(*) FROM rows GROUP BY asset ORDER BY asset")
        ends = np.cumsum([size for _, size in sizes]).tolist()
        self.assets = {
            code: Asset(parsed.assets[code], range(end - size, end))
            for (code, size), end in zip(sizes, ends, strict=True)
        }
        self._keep(sql, joined)
        self._report_intervals(cells)
        self._report_strays()

    def _keep(self, sql: Engine, joined: Joined) -> None:
        channels = [f"x{number}" for number in range(len(self.channels))]
        selected = [
            "place, asset, episode",
            f"{'time' if self.timeline else NO_TIME} AS time",
            *(f"coalesce({role}, {MISSING}) AS {role}" for role in CODED),
            *(f"coalesce({x}, 'nan'::DOUBLE) AS {x}" for x in channels),
        ]
        for start, block in survey.blocks(sql, ", ".join(selected), 7 + len(channels)):
            rows = self._as_rows(block, channels)
            rows.starts[0] |= start == 0
            joined.mark(rows, start)
            rows.elapsed[rows.starts] = np.nan
            self._count(rows, block["place"][1:])
            self._spool.append(rows)

    def _as_rows(self, block: dict[str, Any], channels: list[str]) -> Rows:
        own = {name: values[1:] for name, values in block.items()}
        count = len(own["place"])
        return Rows(
            lines=own["place"] % LINES,
            starts=survey.changes(block["asset"]) | survey.changes(block["episode"]),
            features=np.array([own[x] for x in channels], float).reshape(-1, count).T,
            assets=own["asset"],
            times=own["time"],
            elapsed=np.diff(block["time"]) / SECOND if self.timeline else np.ones(count),
            failures=np.zeros(count, bool),
            **{role: own[role] for role in CODED},
        )

    def _count(self, rows: Rows, places: Any) -> None:
        self.episodes += int(rows.starts.sum())
        for role in CODED:
            getattr(self, role).missing += int((getattr(rows, role) == MISSING).sum())
        elapsed = np.nan_to_num(rows.elapsed)
        gaps = elapsed > self.spacing.max_gap
        self.gaps += int(gaps.sum())
        self.long_intervals += int(((elapsed > 1.5 * self.spacing.usual) & ~gaps).sum())
        self._longest = max(self._longest, (float(elapsed.max()), int(places[elapsed.argmax()])))

    def _report_strays(self) -> None:
        usual = np.median([len(each.rows) for each in self.assets.values()])
        strays = [name for name, rows in self.assets.values() if len(rows) <= min(2, usual / 10)]
        if strays and self.columns.asset:
            self.warnings.append(
                f"The asset(s) {listed(strays)} have a row or two. Are they typos?"
            )

    def _report_intervals(self, cells: Cells) -> None:
        if self.timeline is None:
            return
        span, (longest, place) = self.timeline.in_words, self._longest
        if self.gaps:
            self.warnings.append(
                f"There are {self.gaps:,} gap(s) of over {span(self.spacing.max_gap)}. The longest "
                f"is {span(longest)}, before {cells.at(place)}."
            )
        if not self.spacing.even:
            self.warnings.append(
                "The rows are unevenly spaced. Each interval counts as what it is."
            )
        elif self.long_intervals:
            self.warnings.append(
                f"Rows are usually {span(self.spacing.usual)} apart. {self.long_intervals:,} "
                "longer interval(s), as where rows were lost, count as the time that they took."
            )
