"""One pass over the keys of the table `rows`, and what it says of the rows' order."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from twinmend.errors import shown
from twinmend.execution import in_order
from twinmend.logs.cells import Cells
from twinmend.logs.guessing import names_assets
from twinmend.logs.rows import NO_TIME
from twinmend.logs.timeline import Spacing
from twinmend.tables.engine import Engine
from twinmend.tables.moments import SECOND, in_words

_BLOCK_CELLS = 1_000_000
_SAMPLED = 200_000  # intervals


def blocks(sql: Engine, columns: str, width: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield where each block of `rows` begins, and its arrays, with the row before in front."""
    [total], size = sql.row("SELECT count(*) FROM rows"), max(_BLOCK_CELLS // width, 1000)

    def fetched(start: int) -> tuple[int, dict[str, Any]]:
        within = f"rowid >= {start - 1} AND rowid < {start + size}"
        block = sql.arrays(f"SELECT {columns} FROM rows WHERE {within}")
        return start, {k: v if start else np.concatenate([v[:1], v]) for k, v in block.items()}

    with ThreadPoolExecutor(1) as ahead:  # the engine is its alone until the last block
        yield from in_order((ahead.submit(fetched, n) for n in range(0, total, size)), 1)


def changes(values: Any) -> Any:
    return values[1:] != values[:-1]


@dataclass
class Survey:
    """Counts of rows, by how each differs from the one before it of the same asset."""

    rows: int = 0
    new_episode: int = 0
    same_time: int = 0
    # The rest are within episodes.
    earlier: int = 0
    later: int = 0
    other_hint: int = 0  # in the column that looks like the asset
    spacing: Spacing = Spacing()  # noqa: RUF009 - it is frozen
    longer: int = 0  # than one and a half usual intervals, of those sampled
    sampled: int = 0
    longest: float = 0  # seconds

    @classmethod
    def of_rows(cls, sql: Engine) -> "Survey":
        found, intervals = cls(*sql.row("SELECT count(*) FROM rows")), []
        keys = f"asset, episode, coalesce(time, {NO_TIME}) AS time, coalesce(hint, 0) AS hint"
        for start, block in blocks(sql, keys, 4):
            same, times = ~changes(block["asset"]), block["time"]
            same[0] &= start > 0
            steps, timed = np.diff(times), (times[1:] != NO_TIME) & (times[:-1] != NO_TIME)
            found.new_episode += int((same & changes(block["episode"])).sum())
            found.same_time += int((same & timed & (steps == 0)).sum())
            same &= ~changes(block["episode"])
            found.other_hint += int((same & changes(block["hint"])).sum())
            steps = steps[same & timed]
            found.earlier += int((steps < 0).sum())
            found.later += int((steps > 0).sum())
            found.longest = max(found.longest, int(steps.max(initial=0)) / SECOND)
            intervals.append(steps[: len(steps) * _SAMPLED // found.rows + 1].copy())
        every = np.concatenate(intervals)
        found.spacing = Spacing.of(every)
        found.longer = int((every > 1.5 * SECOND * found.spacing.usual).sum())
        found.sampled = len(every)
        return found

    def warnings(self, cells: Cells) -> list[str]:
        """Name the columns that show that the rows are not one machine's, evenly and in order."""
        said = [self._of_assets(cells), self._of_episodes(cells), self._of_times(cells)]
        return [each for each in said if each]

    def _of_assets(self, cells: Cells) -> str | None:
        if not (name := cells.seeming_asset) or not self.other_hint:
            return None
        [count] = cells.sql.row("SELECT count(DISTINCT hint) FROM rows")
        how = "are interleaved" if self.other_hint >= 2 * count else "follow each other"
        if not (names_assets(name) or self.same_time or self.earlier):
            return (
                f"If column {shown(name)} names {count:,} machines, their rows {how}, and the "
                f"result is WRONG. Give {_flag('asset', name)}."
            )
        return (
            f"Column {shown(name)} shows that the rows of {count:,} assets {how}, but they were "
            f"read as one machine's, which makes the result WRONG. Give {_flag('asset', name)}."
        )

    def _of_episodes(self, cells: Cells) -> str | None:
        if not (name := cells.columns.episode) or 2 * self.new_episode <= self.rows:
            return None
        return (
            f"Column {shown(name)} changes on {self.new_episode:,} of {self.rows:,} rows, and each "
            f"change begins an episode. If it names interleaved assets, the result is WRONG: give "
            f"{_flag('asset', name)} instead."
        )

    def _of_times(self, cells: Cells) -> str | None:
        if not (name := cells.seeming_time):
            return None
        shows, mend = f"Column {shown(name)} shows", f"Give {_flag('time', name)}."
        if self.earlier > self.later:
            return f"{shows} that the newest rows come first, which makes the result WRONG. {mend}"
        if self.earlier and not self.other_hint:
            return (
                f"{shows} that {self.earlier:,} row(s) are out of order, or begin another run, but "
                f"each was read as the next step, which can make the result wrong. {mend} If there "
                "are several machines or runs, give `asset` or `episode` too."
            )
        if (gaps := self.longest > self.spacing.max_gap) or 10 * self.longer > self.sampled:
            usual = in_words(self.spacing.usual)
            what = f"a gap of {in_words(self.longest)}" if gaps else "uneven intervals"
            return f"{shows} {what} among rows {usual} apart, but each was read as one step. {mend}"
        return None


def _flag(role: str, name: str) -> str:
    return f"it as `{role}` (--{role} {shown(name)})"
