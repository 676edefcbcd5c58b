"""A log as the estimators see it: in a model's indices, and broken at its gaps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats
from twinmend.calibration.axes import Axes
from twinmend.calibration.counting import ActionTiming
from twinmend.calibration.hmm import Runs
from twinmend.calibration.tracking import applied_actions, without_rows_in_progress
from twinmend.evidence.conditions import Condition, without_effects
from twinmend.logs.log import Log
from twinmend.logs.rows import Rows, with_previous
from twinmend.model.model import Model
from twinmend.names import Names

_FINER = 8  # steps to one of the model, for uneven intervals


class Excerpt(NamedTuple):
    """The first rows, in memory."""

    rows: Rows
    channels: Floats


@dataclass(frozen=True)
class Series:
    log: Log
    axes: Axes
    dt: float  # in the unit of `Rows.elapsed`
    step: float  # likewise; the one that transitions are estimated for, which is no longer
    max_gap: float
    timing: ActionTiming | None = None  # None if it is to be found
    timed_actions: Model | None = None  # one with durations
    conditions: Sequence[Condition] = ()
    differenced: Sequence[int] = ()
    dropped: Mapping[int, str] = field(default_factory=dict)  # by feature, why it is no evidence
    kept: Sequence[int] = ()  # features that are evidence whatever they look like
    healthy_rows: int = 0  # of each episode, which are its reference

    @property
    def features(self) -> Names:
        return Names(self.log.channels[: len(self.log.columns.features)], "feature")

    def adjacent(self, rows: Rows) -> Flags:
        return rows.elapsed < 1.5 * self.dt

    @staticmethod
    def step_for(log: Log, dt: float, may_refine: bool) -> float:
        """Part of a step is only interpolated, so uneven intervals call for short ones."""
        step = min(dt, log.spacing.usual)
        return step / _FINER if may_refine and not log.spacing.even else step

    @property
    def timings(self) -> Sequence[ActionTiming]:
        """Those that it may have."""
        if self.timing or not self.log.action.names:
            return [self.timing or "before"]
        return ["before", "after"]

    def __iter__(self) -> Iterator[tuple[Rows, Rows]]:
        """Yield blocks with their predecessors."""
        return with_previous(map(self._broken, self.axes.coded(self.log)))

    def _broken(self, rows: Rows) -> Rows:
        """Even where gaps count, one with a repair in it was spent standing still."""
        repairing = (rows.action != self.axes.idle) & (rows.elapsed > self.log.spacing.max_gap)
        return rows._replace(
            starts=rows.starts | (rows.elapsed > self.max_gap),
            elapsed=np.where(repairing, self.step, rows.elapsed),
        )

    def attempts(self, timing: ActionTiming) -> Iterator[tuple[Rows, Rows]]:
        """Likewise with one row for each attempt at an action: the row after it."""
        if self.timed_actions is not None:
            return with_previous(without_rows_in_progress(self, timing, self.timed_actions))
        idle = self.axes.idle
        return (
            (rows._replace(action=applied_actions(rows, previous, timing, idle)), previous)
            for rows, previous in self
        )

    def channels(self, rows: Rows, previous: Rows) -> Floats:
        """The features without what the conditions explain, and then the changes that count."""
        now, before = (without_effects(each.features, self.conditions) for each in (rows, previous))
        now = np.where(np.isin(np.arange(now.shape[1]), list(self.dropped)), np.nan, now)
        changes = (now - before)[:, list(self.differenced)]
        changes[~self.adjacent(rows)] = np.nan
        return np.hstack([now, changes])

    def excerpt(self, most: int, timing: ActionTiming | None = None) -> Excerpt:
        """Of `attempts`, if a timing is given."""
        blocks, count = [], 0
        for block in self.attempts(timing) if timing else self:
            blocks.append(block)
            if (count := count + len(block[0].lines)) >= most:
                break
        rows, previous = (
            Rows._make(np.concatenate(column)[:most] for column in zip(*side, strict=True))
            for side in zip(*blocks, strict=True)
        )
        channels = self.channels(rows, previous)
        if self.healthy_rows:
            for episode in np.split(channels, np.flatnonzero(np.isnan(rows.elapsed))[1:]):
                episode -= np.ma.masked_invalid(episode[: self.healthy_rows]).mean(0).filled(np.nan)
        return Excerpt(rows, channels)

    def runs(self, rows: Rows, acting: bool = True) -> Runs:
        actions = rows.action if acting else np.full_like(rows.action, self.axes.idle)
        return Runs.of(rows.starts, actions, rows.elapsed / self.step, self.axes.idle)
