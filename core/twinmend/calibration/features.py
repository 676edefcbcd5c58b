"""Calibration from features, and its accuracy by forward filtering on rows that it has not seen."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from twinmend.arrays import Flags, Floats, Indices, normalised
from twinmend.calibration import regimes
from twinmend.calibration.counting import ActionTiming, tally
from twinmend.calibration.drafting import Draft, rounded
from twinmend.calibration.series import Series
from twinmend.calibration.supervised import DEGREES_OF_FREEDOM, Sample
from twinmend.calibration.tracking import LogTracker, applied_actions
from twinmend.logs.rows import Rows
from twinmend.model.document import build_model

HELD_OUT = 0.3

_MIN_EPISODES = 3


def emissions(
    series: Series, means: Floats, covariances: Floats, freedom: float | None
) -> dict[str, Any]:
    """The key of a model's document."""
    states, names = series.axes.states, series.log.channels[: len(series.log.columns.features)]
    optional = {
        "conditions": [each.document() for each in series.conditions],
        "differences": [names[index] for index in series.differenced],
        "degrees_of_freedom": freedom,
    }
    return {
        "features": names,
        **{key: value for key, value in optional.items() if value},
        "means": dict(zip(states, rounded(means, 12), strict=True)),
        "covariances": dict(zip(states, rounded(covariances, 9), strict=True)),
    }


class FeatureFit:
    """For a log with a truth. The draft already has its dynamics."""

    def __init__(self, series: Series, draft: Draft, timing: ActionTiming, seed: int) -> None:
        self._series, self._draft, self._timing, self._seed = series, draft, timing, seed
        self._states = len(draft.axes.states)
        self._by_episode = series.log.episodes >= _MIN_EPISODES
        self._totals = np.zeros(self._states)
        sides = np.zeros((2, self._states))
        for rows, _, held_out in self._blocks():
            tally(sides, held_out.astype(np.int64), rows.truth)
        self._totals = sides.sum(axis=0)
        self._by_episode &= bool(((sides > 0) == (self._totals > 0)).all())

    @property
    def held_out_rows(self) -> str:
        what = "the episodes" if self._by_episode else "each state's rows"
        return f"the last {HELD_OUT:.0%} of {what}"

    def _blocks(self) -> Iterator[tuple[Rows, Rows, Flags]]:
        """Also yield which rows are held out."""
        episodes, seen = 0, np.zeros(self._states)
        for rows, previous in self._series:
            numbers = episodes + np.isnan(rows.elapsed).cumsum()
            episodes = numbers[-1]
            held_out = numbers > round((1 - HELD_OUT) * self._series.log.episodes)
            held_out &= self._by_episode
            for state in range(0 if self._by_episode else self._states):
                mine = rows.truth == state
                ranks = seen[state] + mine.cumsum()
                held_out[mine] = ranks[mine] > (1 - HELD_OUT) * self._totals[state]
                seen[state] = ranks[-1]
            yield rows, previous, held_out

    def supervised(self, likely: Indices) -> Floats:
        """Give the draft emissions from all rows. Return held-out counts of a fit to the rest.

        `likely` has states for the first rows, which stand in where they have no truth.
        """
        series = self._series
        channels = len(series.log.columns.features) + len(series.differenced)
        totals = np.maximum(self._totals, np.bincount(likely, minlength=self._states))
        whole, training = Sample(totals, channels), Sample(totals, channels)
        for rows, previous, held_out in self._blocks():
            truth, values = rows.truth.copy(), series.channels(rows, previous)
            truth[: len(likely)], likely = likely[: len(truth)], likely[len(truth) :]
            whole.add(truth, values)
            training.add(np.where(held_out, -1, truth), values)
        self._draft.keys["emissions"] = emissions(series, *whole.fit(), DEGREES_OF_FREEDOM)
        return self._tested(emissions(series, *training.fit(), DEGREES_OF_FREEDOM))

    def matched(self) -> tuple[Floats, Floats]:
        """Likewise by the paper's pipeline. Also return its own confusion, in sample."""
        series, draft, most = self._series, self._draft, regimes.MAX_ROWS
        rows, values = series.excerpt(most)
        kept = ~np.concatenate([held_out for *_, held_out in self._blocks()])[:most]
        if series.log.rows > most:
            draft.warnings.append(f"The regimes were fitted to the first {most:,} rows.")

        def fit(rows: Rows, values: Floats, seeds: int, warnings: list[str]) -> regimes.Matched:
            runs = series.runs(rows, acting=False)
            scores = regimes.scores_of(values, self._states, warnings)
            return regimes.match(
                scores, runs, rows.truth, self._states, self._seed, seeds, warnings
            )

        whole = fit(rows, values, regimes.SEEDS, draft.warnings)
        unseen = whole.confusion.sum(axis=1, keepdims=True) == 0
        draft.set_matrix("confusion", normalised(whole.confusion + unseen), None, draft.axes.states)
        draft.keys["emissions"] = emissions(series, *whole.features.in_units(), None)
        resumed = rows._replace(starts=rows.starts | ~np.roll(kept, 1))
        training = Rows._make(column[kept] for column in resumed)
        training.starts[0] = True
        trial = fit(training, values[kept], regimes.SEEDS // 2, [])
        return self._tested(emissions(series, *trial.features.in_units(), None)), whole.confusion

    def _tested(self, fitted: dict[str, Any]) -> Floats:
        trial = dataclasses.replace(self._draft, keys=self._draft.keys | {"emissions": fitted})
        tracker = LogTracker(build_model(trial.document()), np.full(self._states, 1 / self._states))
        counts, idle = np.zeros((self._states, self._states)), self._draft.axes.idle
        for rows, previous, held_out in self._blocks():
            beliefs = tracker.advance(
                rows, applied_actions(rows, previous, self._timing, idle)
            ).beliefs
            tally(counts, np.where(held_out, rows.truth, -1), beliefs.argmax(axis=1))
        return counts
