"""Calibration from features, and its accuracy by forward filtering on rows that it has not seen."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from twinmend.arrays import Flags, Floats, Indices, normalised
from twinmend.calibration.counting import ActionTiming, tally
from twinmend.calibration.drafting import Draft, rounded
from twinmend.calibration.log import Log, Rows
from twinmend.calibration.regimes import SEEDS, Regimes, find_regimes
from twinmend.calibration.supervised import DEGREES_OF_FREEDOM, Sample
from twinmend.calibration.tracking import LogTracker, applied_actions
from twinmend.model.document import build_model
from twinmend.names import Names

HELD_OUT = 0.3
MAX_REGIME_ROWS = 100_000

_MIN_EPISODES = 3


class FeatureFit:
    def __init__(
        self, log: Log, draft: Draft, differences: Sequence[str], timing: ActionTiming, seed: int
    ) -> None:
        self._log, self._draft, self._timing, self._seed = log, draft, timing, seed
        features = Names(log.features, "feature")
        self._differenced = [features.find(name) for name in differences]
        self._states = len(draft.axes.states)
        self._by_episode = log.episodes >= _MIN_EPISODES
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
        for rows, previous in self._draft.axes.read(self._log):
            numbers = episodes + rows.starts.cumsum()
            episodes = numbers[-1]
            held_out = numbers > round((1 - HELD_OUT) * self._log.episodes)
            for state in range(0 if self._by_episode else self._states):
                mine = rows.truth == state
                ranks = seen[state] + mine.cumsum()
                held_out[mine], seen[state] = (
                    ranks[mine] > (1 - HELD_OUT) * self._totals[state],
                    ranks[-1],
                )
            yield rows, previous, held_out & (rows.truth >= 0)

    def _channels(self, rows: Rows, previous: Rows) -> Floats:
        changes = (rows.features - previous.features)[:, self._differenced]
        return np.hstack([rows.features, changes])

    def _applied(self, rows: Rows, previous: Rows) -> Indices:
        return applied_actions(rows, previous, self._timing, self._draft.axes.idle)

    def _emissions(
        self, means: Floats, covariances: Floats, freedom: float | None
    ) -> dict[str, Any]:
        states, names = self._draft.axes.states, self._log.features
        optional = {
            "differences": [names[i] for i in self._differenced],
            "degrees_of_freedom": freedom,
        }
        return {
            "features": names,
            **{key: value for key, value in optional.items() if value},
            "means": dict(zip(states, rounded(means, 12), strict=True)),
            "covariances": dict(zip(states, rounded(covariances, 9), strict=True)),
        }

    def supervised(self) -> Floats:
        """Give the draft emissions from all rows. Return held-out counts of a fit to the rest."""
        channels = len(self._log.features) + len(self._differenced)
        whole, training = Sample(self._totals, channels), Sample(self._totals, channels)
        moves = np.zeros((len(self._draft.axes.actions), self._states, self._states))
        for rows, previous, held_out in self._blocks():
            truth, values = np.where(held_out, -1, rows.truth), self._channels(rows, previous)
            whole.add(rows.truth, values)
            training.add(truth, values)
            tally(moves, self._applied(rows, previous), previous.truth, truth)
        self._draft.keys["emissions"] = self._emissions(*whole.fit(), DEGREES_OF_FREEDOM)

        trial = self._blank()
        trial.estimate_dynamics(moves, training.rows)
        trial.keys["emissions"] = self._emissions(*training.fit(), DEGREES_OF_FREEDOM)
        return self._tested(trial)

    def unsupervised(self) -> tuple[Regimes, Floats | None]:
        """Give the draft a hidden Markov model's baseline and emissions."""
        blocks, count = [], 0
        for rows, previous, held_out in self._blocks():
            blocks.append((self._channels(rows, previous), rows.starts, rows.truth, held_out))
            if (count := count + len(held_out)) >= MAX_REGIME_ROWS:
                break
        values, starts, truth, held_out = (
            np.concatenate(part) for part in zip(*blocks, strict=True)
        )
        if count < self._log.rows:
            self._draft.warnings.append(f"The regimes were fitted to the first {count:,} rows.")
        labelled = self._log.columns.truth is not None
        regimes = find_regimes(
            values, starts, truth if labelled else None, self._states, self._seed
        )
        self._adopt(self._draft, regimes)
        if not labelled:
            return regimes, None
        resumed = (starts | np.roll(held_out, 1))[~held_out]
        resumed[0] = True
        trial = self._blank()
        self._adopt(
            trial,
            find_regimes(
                values[~held_out], resumed, truth[~held_out], self._states, self._seed, SEEDS // 2
            ),
        )
        return regimes, self._tested(trial)

    def _adopt(self, draft: Draft, regimes: Regimes) -> None:
        draft.set_matrix("baseline", regimes.baseline, None, draft.axes.states)
        if regimes.confusion is not None:
            unseen = regimes.confusion.sum(axis=1, keepdims=True) == 0
            draft.set_matrix(
                "confusion", normalised(regimes.confusion + unseen), None, draft.axes.states
            )
        draft.keys["emissions"] = self._emissions(regimes.means, regimes.variances, None)
        draft.warnings += regimes.warnings

    def _blank(self) -> Draft:
        return dataclasses.replace(
            self._draft, warnings=[], keys={}, estimates={}, measured_repairs={}
        )

    def _tested(self, trial: Draft) -> Floats:
        tracker = LogTracker(build_model(trial.document()), np.full(self._states, 1 / self._states))
        counts = np.zeros((self._states, self._states))
        for rows, previous, held_out in self._blocks():
            beliefs = tracker.advance(rows, self._applied(rows, previous)).beliefs
            tally(counts, np.where(held_out, rows.truth, -1), beliefs.argmax(axis=1))
        return counts
