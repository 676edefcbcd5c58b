"""Supervised emissions: a Student t for each state, with a full, regularised covariance.

The heavy tails let the fit discount glitches and the spikes at a change of state, which would
otherwise widen one state until it explains everything.
"""

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.evidence.densities import patterns_of

DEGREES_OF_FREEDOM = 5.0

_MAX_NUMBERS = 2_000_000  # kept in memory; a longer log is thinned evenly
_MAX_PATTERNS = 1000  # of missing cells; rows with rarer ones are left out
_ITERATIONS = 12
_RIDGE = 1e-3  # of each channel's variance within states
_WILD = 1e6  # spreads from the centre


class Sample:
    """Up to a fixed number of each state's rows, out of the `totals` that will come."""

    def __init__(self, totals: Floats, channels: int) -> None:
        room = max(_MAX_NUMBERS // (len(totals) * channels), 20 * channels)
        self._strides = np.maximum(np.ceil(totals / room), 1)
        self._blocks = [[np.empty((0, channels))] for _ in totals]
        self.rows = np.zeros(len(totals))

    def add(self, truth: Indices, channels: Floats) -> None:
        for state in np.unique(truth[truth >= 0]):
            values = channels[truth == state]
            ranks = self.rows[state] + np.arange(len(values))
            self._blocks[state].append(values[ranks % self._strides[state] == 0])
            self.rows[state] += len(values)

    def fit(self) -> tuple[Floats, Floats]:
        """Return means and covariances. What a state never showed is taken from all the states."""
        groups = [np.vstack(blocks) for blocks in self._blocks]
        centre = _medians(np.vstack(groups), 0.0)
        medians = [_medians(values, centre) for values in groups]
        residuals = np.vstack(
            [values - median for values, median in zip(groups, medians, strict=True)]
        )
        within, overall = _spreads(residuals), _spreads(np.vstack(groups) - centre)
        # A constant channel gets so wide a spread that no later value of it can matter.
        constant = overall <= 1e-12 * np.abs(centre)
        units = np.where(
            constant, 1e6 * (np.abs(centre) + 1), np.where(within > 0, within, overall / 100)
        )
        means, covariances = [], []
        for values, median in zip(groups, medians, strict=True):
            seen = (~np.isnan(values)).sum(axis=0)
            ridge = np.where(
                constant, 1, _RIDGE + 1 / (seen + 1) + (seen == 0) * (overall / units) ** 2
            )
            mean, scale = _student(np.clip((values - median) / units, -_WILD, _WILD), ridge)
            means.append(median + mean * units)
            covariances.append(scale * np.outer(units, units))
        return np.array(means), np.array(covariances) * DEGREES_OF_FREEDOM / (
            DEGREES_OF_FREEDOM - 2
        )


def _medians(values: Floats, otherwise: Floats | float) -> Floats:
    if len(values) and not np.isnan(values).any():
        return np.median(values, axis=0)
    columns = [column[~np.isnan(column)] for column in values.T]
    medians = np.array([np.median(column) if len(column) else np.nan for column in columns])
    return np.where(np.isnan(medians), otherwise, medians)


def _spreads(deviations: Floats) -> Floats:
    """A standard deviation that outliers do not move, unless a channel is mostly one value."""
    sizes = np.minimum(np.abs(deviations), 1e40)
    typical, mean = 1.4826 * _medians(sizes, 0.0), np.nansum(sizes, axis=0) / max(len(sizes), 1)
    return np.where(typical > 0, typical, 3 * mean)


def _student(values: Floats, ridge: Floats) -> tuple[Floats, Floats]:
    """Fit a location and a scale by expectation-maximisation, which fills in missing cells."""
    blocks = [(seen, values[rows][:, seen]) for seen, rows in patterns_of(values)]
    blocks = sorted(blocks, key=lambda block: -len(block[1]))[:_MAX_PATTERNS]
    mean, scale = np.zeros(len(ridge)), np.diag(1 + ridge)
    for _ in range(_ITERATIONS if blocks else 0):
        total, shift, scatter = 0.0, np.zeros_like(mean), np.zeros_like(scale)
        for seen, block in blocks:
            centred, inverse = block - mean[seen], np.linalg.inv(scale[np.ix_(seen, seen)])
            distances = np.vecdot(centred @ inverse, centred)
            weights = (DEGREES_OF_FREEDOM + seen.sum()) / (DEGREES_OF_FREEDOM + distances)
            regression = inverse @ scale[seen]
            filled = centred @ regression
            unknown = scale - scale[:, seen] @ regression - np.diag(ridge * ~seen)
            total, shift = total + weights.sum(), shift + weights @ filled
            scatter += (weights * filled.T) @ filled + len(block) * unknown
        mean, scatter = mean + shift / total, scatter / total - np.outer(shift, shift) / total**2
        sizes, axes = np.linalg.eigh((scatter + scatter.T) / 2)
        scale = axes * np.maximum(sizes, 1e-7 * sizes.max()) @ axes.T + np.diag(ridge)
    return mean, (scale + scale.T) / 2
