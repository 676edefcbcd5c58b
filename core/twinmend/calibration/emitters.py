"""What a hidden Markov model can see on a log's rows: features, labels and known states."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration.counting import smoothed
from twinmend.errors import InputError

MIN_VARIANCE = 1e-4  # of z-scored features

_LASTING = 11  # rows, of which most must stay as far out for a value to be a regime's
_FAR = 5.0  # times as far out as nearly every lasting value
_POOLED_ROWS = 3.0
_WILD = 1e5


class Scores:
    """Features as z-scores, without constant ones and without outliers."""

    def __init__(self, values: Floats, spared: Flags) -> None:
        """No outlier is looked for on the `spared` rows."""
        far, outliers = np.array([_far(column) for column in values.T]).transpose(1, 2, 0)
        far, outliers = far & ~spared[:, None], outliers & ~spared[:, None]
        self.outliers = int(outliers.sum())
        masked = np.ma.masked_array(values, outliers | np.isnan(values))
        bulk = np.ma.masked_array(values, far | np.isnan(values))
        self._centres, self._spreads = bulk.mean(axis=0).filled(0), bulk.std(axis=0).filled(0)
        self._varying = varying = self._spreads > 1e-12 * np.abs(self._centres)
        if not varying.any():
            raise InputError("every feature is constant")
        scores = (masked[:, varying] - self._centres[varying]) / self._spreads[varying]
        self.values, self.present = (
            scores.filled(0).clip(-_WILD, _WILD),
            1.0 - np.ma.getmaskarray(scores),
        )
        self.squares = self.values**2
        # A state in which a coarse sensor never moves must not seem infinitely precise.
        ticks = [np.diff(np.unique(column.compressed())).min() for column in scores.T]
        self.least_variances = np.maximum(np.square(ticks) / 12, MIN_VARIANCE)

    def in_units(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        centres, varying = np.tile(self._centres, (len(means), 1)), self._varying
        widths = (1e6 * (np.abs(centres) + 1)) ** 2  # a constant feature says nothing
        centres[:, varying] += means * self._spreads[varying]
        widths[:, varying] = variances * self._spreads[varying] ** 2
        return centres, widths


def _far(column: Floats) -> Flags:
    """Return which values lie far from the bulk, and which of those do not last."""
    from scipy.ndimage import median_filter

    present, found = ~np.isnan(column), np.zeros((2, len(column)), bool)
    if present.sum() > 2 * _LASTING:
        distances = np.abs(column[present] - np.median(column[present]))
        lasting = median_filter(distances, _LASTING, mode="mirror")
        if (limit := _FAR * np.quantile(lasting, 0.99)) > 0:
            found[:, present] = distances > limit, distances > np.maximum(limit, _FAR * lasting)
    return found


@dataclass(frozen=True)
class Features:
    """Diagonal Gaussians or, with `freedom`, Student t's, which outliers hardly move."""

    scores: Scores
    means: Floats  # [state, feature]
    scales: Floats  # the same, squared
    freedom: float | None = None

    @classmethod
    def alike(cls, scores: Scores, states: int, freedom: float) -> Self:
        shape = states, scores.values.shape[1]
        return cls(scores, np.zeros(shape), np.ones(shape), freedom)

    @cached_property
    def _distances(self) -> Floats:
        scores, precisions = self.scores, 1 / self.scales
        squares = scores.squares @ precisions.T - 2 * scores.values @ (self.means * precisions).T
        distances: Floats = np.maximum(squares + scores.present @ (self.means**2 * precisions).T, 0)
        return distances

    def _freedom_after(self, freedom: float) -> Floats:
        after: Floats = freedom + self.scores.present.sum(axis=1, keepdims=True)
        return after

    def logs(self) -> Floats:
        far = self._distances
        if self.freedom is not None:
            far = self._freedom_after(self.freedom) * np.log1p(far / self.freedom)
        logs: Floats = -(far + self.scores.present @ np.log(2 * np.pi * self.scales).T) / 2
        return logs

    def refitted(self, posteriors: Floats) -> Self:
        scores, weights, pooled = self.scores, posteriors, 0.0
        if self.freedom is not None:
            weights = weights * self._freedom_after(self.freedom) / (self.freedom + self._distances)
            pooled = _POOLED_ROWS  # so that a state with few rows is not fitted to them too well
        totals = weights.T @ scores.present + 1e-12
        means = weights.T @ scores.values / totals
        scatter = weights.T @ scores.squares - totals * means**2
        scales = (scatter + pooled * scatter.sum(axis=0) / totals.sum(axis=0)) / (totals + pooled)
        return replace(self, means=means, scales=np.maximum(scales, scores.least_variances))

    def in_units(self) -> tuple[Floats, Floats]:
        """Return the means and the variances."""
        widening = self.freedom / (self.freedom - 2) if self.freedom else 1
        return self.scores.in_units(self.means, self.scales * widening)


class Labels(NamedTuple):
    labels: Indices
    confusion: Floats  # [state, label]

    def logs(self) -> Floats:
        unseen = np.zeros(len(self.confusion))  # at the code of a missing label
        return np.vstack([np.log(self.confusion).T, unseen])[self.labels]

    def counts(self, posteriors: Floats) -> Floats:
        size = self.confusion.shape[1] + 1
        return np.array(
            [np.bincount(self.labels + 1, each, size)[1:] for each in posteriors.T], float
        )

    def refitted(self, posteriors: Floats) -> "Labels":
        return Labels(self.labels, smoothed(self.counts(posteriors)))


class Known(NamedTuple):
    """The states that each row can be in."""

    fixed: Floats

    @classmethod
    def of(cls, possible: Flags) -> "Known":
        return cls(np.where(possible, 0, -np.inf))

    def logs(self) -> Floats:
        return self.fixed

    def refitted(self, posteriors: Floats) -> Self:
        return self
