"""Fits the reference and the surrogate to healthy rows, and runs them over the examples."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twinmend.arrays import Flags, Floats
from twinmend.calibration.drafting import rounded
from twinmend.calibration.evidence.examples import Examples
from twinmend.calibration.evidence.statistics import centre_and_spread, quantiles
from twinmend.evidence.conditions import Condition, without_effects
from twinmend.evidence.monitor import Deviations, Monitor, summarised
from twinmend.evidence.recurrence import averaged, earlier
from twinmend.evidence.reference import Reference
from twinmend.evidence.surrogate import Summarised, Surrogate

_MAX_ROWS = 10_000  # of a regression
_FEWEST = 10
_STILL = 1e-3  # of its value: the spread of a feature that never moves
_WILD = 8.0  # standard deviations
_PENALTIES = np.logspace(-2, 6, 9)
_LEAST_VARIANCE = 1e-6  # of an error, in that of its feature
_PRIOR_ROWS = 20  # at each point of a condition, with the usual spread
_UNEVEN = 0.3  # in the log of the spread, from which a condition's effect on it counts


@dataclass(frozen=True)
class Plant:
    """The examples, with all that is known of them before any fit."""

    examples: Examples
    conditions: tuple[Condition, ...]
    ignored: Flags  # [feature]
    adjacent: Flags
    acted: Flags
    healthy_rows: int

    @cached_property
    def values(self) -> Floats:
        return without_effects(self.examples.features, self.conditions)

    def monitor(self, healthy: Flags) -> Monitor:
        reference = self._own_references if self.healthy_rows else self._common_reference(healthy)
        noise = self._noise(Monitor(reference, self.conditions, ()), healthy)
        return Monitor(reference, self.conditions, noise)

    def _common_reference(self, healthy: Flags) -> Reference:
        centres, spreads = centre_and_spread(self.values[healthy])
        return Reference(0, centres, self._positive(np.tile(spreads, (3, 1)), centres))

    @cached_property
    def _own_references(self) -> Reference:
        """The common figures are the medians of the episodes' own."""
        examples = self.examples
        rough = replace(
            self._common_reference(examples.ranks < self.healthy_rows), rows=self.healthy_rows
        )
        [blank] = self.examples.blanks(rough.blank)
        tallies = rough.follow(self.values, blank, examples.bounds).tallies
        centres, spreads = rough.measured(tallies[examples.bounds[1:] - 1])
        centres = quantiles(centres, 0.5)
        typical = quantiles(np.where(spreads > 0, spreads, np.nan), 0.5)
        return Reference(self.healthy_rows, centres, self._positive(typical, centres))

    def _positive(self, scales: Floats, centres: Floats) -> Floats:
        """A feature that holds still in health is measured by how far it ever moves."""
        moving = self._spreads / 10
        fallback = np.where(
            moving > 1e-12 * np.abs(centres) + 1e-40, moving, _STILL * (np.abs(centres) + _STILL)
        )
        return np.where(scales > 1e-12 * np.abs(centres) + 1e-40, scales, fallback)

    @cached_property
    def _spreads(self) -> Floats:
        return centre_and_spread(self.values)[1]

    def _noise(self, monitor: Monitor, healthy: Flags) -> tuple[Condition, ...]:
        """The effects of the conditions on each feature's spread, one after another."""
        if not self.conditions:
            return ()
        found, count = [], len(self.ignored)
        sizes = np.minimum(np.abs(self.settled(monitor).values[healthy]), _WILD)
        there, sizes = sizes == sizes, np.nan_to_num(sizes)
        for index, condition in enumerate(self.conditions, count):
            shares = np.nan_to_num(condition.weights(self.examples.features[healthy, index]))
            shares, usual = shares.clip(0, 1), sizes.sum(axis=0) / (there.sum(axis=0) + 1) + 1e-9
            ratios = (shares.T @ sizes / usual + _PRIOR_ROWS) / (shares.T @ there + _PRIOR_ROWS)
            effects = np.log(ratios) * (np.abs(np.log(ratios)).max(axis=0) > _UNEVEN)
            sizes = sizes / np.exp(shares @ effects)
            found.append(replace(condition, effects=np.array(rounded(effects, 4))))
        return tuple(found) if any(each.effects.any() for each in found) else ()

    def deviations(self, monitor: Monitor) -> Deviations:
        raw, tallies = self.examples.features, self.examples.blanks(monitor.reference.blank)
        return monitor.deviations(raw, self.examples.bounds, *tallies)

    def settled(self, monitor: Monitor) -> Deviations:
        """With hindsight, so that the rows of a reference have deviations too."""
        raw, bounds = self.examples.features, self.examples.bounds
        found = self.deviations(monitor)
        return monitor.deviations(raw, bounds, found.tallies[bounds[1:] - 1])

    def surrogate(self, monitor: Monitor, healthy: Flags) -> Surrogate:
        found, bounds = self.settled(monitor), self.examples.bounds
        counted = np.where(self.ignored, np.nan, found.values)
        inputs = np.hstack([counted, found.drivers])
        [blank] = self.examples.blanks(np.zeros(inputs.shape[1]))
        before = earlier(averaged(inputs, 1.0, blank, bounds), blank, bounds)
        inputs = np.hstack([before, found.drivers])
        usable = healthy & np.roll(healthy, 1) & self.adjacent & ~self.acted
        usable &= ~self.examples.resumed & (np.abs(inputs) < 1e3).all(axis=1)
        usable &= (np.abs(before[:, : len(self.ignored)]) < _WILD).all(axis=1)
        rows = np.flatnonzero(usable)[:: usable.sum() // _MAX_ROWS + 1]
        targets = np.where(np.abs(counted[rows]) < _WILD, counted[rows], np.nan)
        weights = np.array(rounded(_regression(inputs[rows], targets), 5))
        units = found.units.ratios(weights)[1][rows] if found.units else 1.0
        return Surrogate(weights, _covariance((targets - inputs[rows] @ weights) / units))

    def summarise(self, surrogate: Surrogate, found: Deviations) -> Summarised:
        counted, examples = np.where(self.ignored, np.nan, found.values), self.examples
        before, latest, averages = self.examples.blanks(
            np.full(len(self.ignored), np.nan), *surrogate.blanks
        )
        rhythm = self.adjacent, self.acted | examples.resumed, examples.bounds
        return summarised(surrogate, found, counted, *rhythm, (before, latest, averages))


def _regression(inputs: Floats, targets: Floats) -> Floats:
    """Each feature on its own past, and what that leaves on all the inputs, as far as that pays."""
    from sklearn.linear_model import RidgeCV

    weights, alike = np.zeros((inputs.shape[1], targets.shape[1])), defaultdict(list)
    for index, column in enumerate(targets.T):
        alike[np.isfinite(column).tobytes()].append(index)
    for pattern, features in alike.items():
        if (rows := np.frombuffer(pattern, bool)).sum() < _FEWEST:
            continue
        given, wanted = inputs[rows], targets[rows][:, features]
        past = given[:, features]
        own = (past * wanted).sum(axis=0) / (np.square(past).sum(axis=0) + 1e-9)
        ridge = RidgeCV(_PENALTIES, fit_intercept=False, alpha_per_target=True)
        weights[:, features] = np.atleast_2d(ridge.fit(given, wanted - own * past).coef_).T
        weights[features, features] += own
    return weights


def _covariance(errors: Floats) -> Floats:
    """With correlations drawn towards none, by how few rows there are for so many features."""
    rows = np.isfinite(errors).sum(axis=0)
    spreads = np.where(rows >= _FEWEST, centre_and_spread(errors)[1], 1)
    spreads = np.maximum(spreads, np.sqrt(_LEAST_VARIANCE))
    scores = np.nan_to_num(errors / spreads).clip(-_WILD, _WILD)
    scores /= np.sqrt(np.square(scores).sum(axis=0)) + 1e-9
    shrinkage = min(1e-3 + len(spreads) / (2 * len(errors) + 1), 1)
    correlations = (1 - shrinkage) * scores.T @ scores
    np.fill_diagonal(correlations, 1)
    covariance = correlations * np.outer(spreads, spreads)
    return np.array(rounded((covariance + covariance.T) / 2, 7))
