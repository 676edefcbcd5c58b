"""Chooses the classifiers, and makes the belief true to its word, by held-out log loss.

For each choice, a few numbers are fitted through the filter: each classifier's weight, an offset
for health, and Platt's scaling of the belief. A more complex choice must be clearly better.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats
from twinmend.calibration.drafting import rounded
from twinmend.calibration.evidence.folds import HeldOut
from twinmend.calibration.evidence.scoring import LogLoss, Scorer
from twinmend.calibration.evidence.statistics import clearly_less, correlation_time
from twinmend.calibration.performance import SURE
from twinmend.evidence.surrogate import DEVIATION
from twinmend.evidence.verdict import Verdict
from twinmend.filtering.bayes import Dynamics, Scaling
from twinmend.model.model import Model

_MOST_ODDS, _LEAST_ODDS = 12.0, 3.0  # in logs: of one reading before scaling, and after it
_ERRORS = 1.5  # standard errors of the best loss, within which the simplest choice is taken
_SURE_AND_WRONG, _CLEAR_OF_SURE = 0.015, 0.005
_FEW_CASES, _MOST_FLOOR = 10, 0.01  # with fewer faults or runs, softening raises the floor too
_SOFTEST = -2.1  # the log of the power
_SOFTER, _SOFTENINGS = 0.9, 9  # a power of the belief, and how often it may be taken
_HIDDEN, _ALL_HIDDEN = 0.02, 0.1  # of the nominal state's belief: a hidden fault's, and their sum
# Each number's start, its bounds, and the share of the loss that a square unit from the start
# costs in a log with one fault. All but the offset are logs.
_WEIGHT, _OFFSET = (-1.0, -5, 0, 0.1), (0.0, -3, 3, 1.0)
_POWER, _HEALTH = (-0.5, -1.6, 0, 0.1), (0.0, -2, 2, 0.1)


class Calibrated(NamedTuple):
    verdict: Verdict
    dynamics: Dynamics
    losses: Floats  # by row
    numbers: Floats  # that gave it

    @property
    def loss(self) -> float:
        return float(self.losses.sum())


@dataclass(frozen=True)
class Calibrator:
    scorer: Scorer
    loss: LogLoss
    blank: Verdict
    rows: HeldOut

    @property
    def opinions(self) -> Mapping[str, Floats]:
        return self.rows.seen.opinions

    def choose(self, tried: dict[tuple[str, ...], Calibrated]) -> Calibrated:
        """Try each classifier, and the best with each other one. `tried` keeps the results."""
        for name in self.opinions:
            tried[name,] = tried.get((name,)) or self.fit([name])
        first = min(self.opinions, key=lambda name: tried[name,].loss)
        for pair in (tuple(k for k in self.opinions if k in (first, n)) for n in self.opinions):
            tried[pair] = tried.get(pair) or self.fit(pair)
        best = min(tried.values(), key=lambda each: each.loss)
        simplest = (tried[names] for names in sorted(tried, key=len))
        return next(
            each for each in simplest if not clearly_less(best.losses, each.losses, _ERRORS)
        )

    def simplified(self, best: Calibrated) -> Calibrated:
        """Leave the belief unscaled, if that does as well."""
        plain = self.fit(list(best.verdict.weights), scaled=False)
        return best if clearly_less(best.losses, plain.losses) else plain

    def modest(self, best: Calibrated) -> Calibrated:
        """Soften the belief until its certainty would bear one more run of errors than was seen.

        A log with few faults may hold none of the rare, long errors that later data will.
        """
        rows, names = self.rows.states >= 0, list(best.verdict.weights)
        cases, least_run, floor = (
            min(self.loss.faults, self.scorer.examples.groups.max() + 1),
            1.0,
            0.0,
        )
        if cases < _FEW_CASES:
            least_run = self._healthy_run()
            floor = _MOST_FLOOR / cases / (len(self.blank.hidden) - 1)
        for _ in range(_SOFTENINGS):
            beliefs = self._beliefs(best.verdict, best.dynamics)[rows]
            wrong = np.where(self.blank.hidden, 0, beliefs).argmax(axis=1) != self.rows.states[rows]
            sure = beliefs.max(axis=1) > SURE
            [run] = correlation_time((wrong - wrong.mean())[:, None])
            if (wrong & sure).sum() + 2 * max(run, least_run) <= _SURE_AND_WRONG * sure.sum():
                break
            if beliefs.max() < SURE - _CLEAR_OF_SURE or best.numbers[-2] < _SOFTEST:
                break
            numbers = best.numbers + np.log(_SOFTER)
            numbers[[-3, -1]] = best.numbers[[-3, -1]] * _SOFTER
            best = self._tried(names, numbers, floor)
        return best

    def _healthy_run(self) -> float:
        """How long an error would last, by the slowest feature."""
        healthy = self.rows.seen.summaries[self.rows.states == self.blank.nominal, DEVIATION]
        healthy = healthy.clip(-8, 8)
        return float(correlation_time(healthy - healthy.mean(axis=0)).max())

    def fit(self, names: Sequence[str], scaled: bool = True) -> Calibrated:
        from scipy.optimize import minimize

        start, low, high, pulls = np.array([_WEIGHT] * len(names) + [_OFFSET, _POWER, _HEALTH]).T
        start[: len(names)] -= np.log([self._typical_odds(name) * len(names) for name in names])
        start, size = start.clip(low, high), len(start) - 2 * (not scaled)

        def tried(numbers: Floats) -> Calibrated:
            return self._tried(names, np.append(numbers, np.zeros(len(start) - size)))

        def objective(numbers: Floats) -> float:
            pull = pulls[:size] @ np.square(numbers - start[:size]) / self.loss.faults
            return float(np.log(tried(numbers).loss + 1e-3) + pull)

        options = {"maxiter": 15, "eps": 1e-3, "ftol": 1e-4}
        bounds = np.column_stack([low, high])[:size]
        found = minimize(objective, start[:size], method="L-BFGS-B", bounds=bounds, options=options)  # type: ignore[call-overload]
        return tried(found.x)

    def _typical_odds(self, name: str) -> float:
        """So that the search starts where the belief is neither stuck nor blind."""
        best_two = np.sort(
            self.opinions[name][self.rows.states >= 0][:, ~self.blank.hidden], axis=1
        )[:, -2:]
        return max(float(np.median(np.diff(best_two))) / 4, 1)

    def _tried(self, names: Sequence[str], numbers: Floats, floor: float = 0) -> Calibrated:
        *weights, _, power, health = rounded(np.exp(numbers), 4)
        blank, plain = self.blank, self.scorer.model.dynamics
        scaling = Scaling(power, np.where(blank.healthy, health, 1.0))
        dynamics = (
            plain
            if power == health == 1
            else plain.scaled(scaling, max(float(f"{floor:.1g}"), plain.floor))
        )
        offsets = blank.healthy * numbers[-3] - restraints(self.scorer.model, blank.hidden, power)
        verdict = replace(
            blank,
            weights=dict(zip(names, weights, strict=True)),
            offsets=offsets.round(4) + 0.0,
            most_odds=round(max(_MOST_ODDS * power, _LEAST_ODDS), 3),
        )
        beliefs = self._beliefs(verdict, dynamics)
        beliefs[:, blank.nominal] += beliefs @ blank.hidden
        return Calibrated(verdict, dynamics, self.loss.by_row(beliefs), numbers)

    def _beliefs(self, verdict: Verdict, dynamics: Dynamics) -> Floats:
        logs = verdict.of_classifiers(self.opinions, len(self.rows.silent))
        logs[self.rows.silent], logs[self.rows.warming_up] = 0, verdict.while_warming_up
        return self.scorer.beliefs(np.exp(logs), dynamics)


def restraints(model: Model, hidden: Flags, power: float) -> Floats:
    """By state. A hidden fault is never ruled out, and so would in time outgrow health. Each
    reading counts against it just so much that it settles at a small share instead."""
    moves = model.transitions[model.idle]
    share = min(_HIDDEN, _ALL_HIDDEN / max(hidden.sum(), 1)) ** (1 / power)
    growth = np.diag(moves) + np.maximum(moves[model.nominal], model.belief_floor) / share
    staying = max(moves[model.nominal, model.nominal], 1e-9)
    found: Floats = hidden * power * np.log(np.maximum(growth / staying, 1))
    return found
