"""What a pass over a log shows of each measurement."""

from dataclasses import dataclass, field

import numpy as np

from twinmend.arrays import Floats
from twinmend.logs.log import Log

_FEW = 10  # whole numbers, which are then more likely codes than measurements
_LONG = 100  # rows
_UNLIKELY = 1e-9


@dataclass
class Channel:
    rows: int = 0
    present: int = 0
    changes: int = 0
    low: float = np.inf
    high: float = -np.inf
    longest_run: int = 0  # of one value
    _run: int = 0
    _last: float = np.nan
    _values: set[float] = field(default_factory=set)

    def add(self, column: Floats) -> None:
        values = column[~np.isnan(column)]
        self.rows, self.present = self.rows + len(column), self.present + len(values)
        if not len(values):
            return
        self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
        moved = np.flatnonzero(values != np.append(self._last, values[:-1]))
        runs = np.diff([-self._run, *moved, len(values)])
        self.changes += len(moved)
        self.longest_run, self._run, self._last = (
            max(self.longest_run, runs.max()),
            runs[-1],
            values[-1],
        )
        if len(self._values) <= _FEW:
            self._values.update(np.unique(values)[: _FEW + 1].tolist())

    @property
    def dead(self) -> bool:
        return self.low >= self.high

    @property
    def categorical(self) -> bool:
        few = len(self._values) <= min(_FEW, self.present / 10)
        return few and not self.dead and all(value % 1 == 0 for value in self._values)

    @property
    def frozen(self) -> bool:
        """Whether it stood still for far longer than its pace elsewhere allows."""
        if self.dead or self.longest_run < _LONG or len(self._values) <= _FEW:
            return False
        still = 1 - self.changes / (self.present - self.longest_run + 2)
        return bool(still**self.longest_run * self.present < _UNLIKELY)

    @property
    def note(self) -> str:
        if self.dead:
            return f"always {self.low:.10g}" if self.present else "no values"
        said = [f"{self.low:.6g} to {self.high:.6g}"]
        said += [f"{1 - self.present / self.rows:.1%} missing"] * (self.present < self.rows)
        return "; ".join(said + [f"frozen for {self.longest_run:,} rows"] * self.frozen)


def survey_channels(log: Log) -> tuple[dict[str, Channel], tuple[int, int]]:
    """Also return the earliest and the latest time."""
    channels, ends = {name: Channel() for name in log.columns.channels}, []
    for rows in log:
        ends += [int(rows.times.min()), int(rows.times.max())]
        for channel, column in zip(channels.values(), rows.features.T, strict=True):
            channel.add(column)
    return channels, (min(ends), max(ends))
