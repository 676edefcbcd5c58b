"""What a twin's features are measured against: all assets' health, or its own first readings.

Beside each feature's mean, a reference has three standard deviations: of the feature, of its
running average, and of its change in a step. A twin's own are drawn towards those of all assets,
so that a short or a quiet reference does not make it jumpy.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twinmend import fields
from twinmend.arrays import Floats, Indices
from twinmend.evidence.recurrence import averaged, earlier, recurrence

MAX_ROWS = 1_000_000
KEYS = ("healthy_rows", "centres", "scales")
RATE = 0.2  # of the running average

_PRIOR_ROWS = np.c_[[20.0, 40.0, 20.0]]  # that the common scales count as
_FEWEST = 5  # values of a feature; one that had fewer in the reference goes on collecting them
_JUMP = 30.0  # common standard deviations in a step: a glitch, which stays out of the reference
# A twin's tallies. The centre is NaN until the reference is complete.
_CENTRE, _SCALES, _SUMS, _SQUARES = 0, slice(1, 4), slice(4, 7), slice(7, 10)
_SEEN, _ORIGIN, _LAST, _AVERAGE, _COUNT, _TALLIES = range(10, 16)


class Taken(NamedTuple):
    """Each is by row first, or has one entry for all rows."""

    centres: Floats  # [row, feature]; NaN while the reference is being taken
    scales: Floats  # [row, 3, feature]
    tallies: Floats  # what a twin remembers while it takes the reference


@dataclass(frozen=True, eq=False)
class Reference:
    rows: int  # 0 if twins take none of their own
    centres: Floats  # [feature]
    scales: Floats  # [3, feature]

    @classmethod
    def read(cls, value: Mapping[str, Any], where: str, features: int) -> "Reference":
        return cls(
            fields.whole(value.get("healthy_rows", 0), f"{where}, healthy_rows", 0, MAX_ROWS),
            fields.array(value.get("centres"), f"{where}, centres", features),
            fields.array(value.get("scales"), f"{where}, scales", 3, features, low=1e-50),
        )

    def document(self) -> dict[str, Any]:
        own = {"healthy_rows": self.rows} if self.rows else {}
        return own | {"centres": self.centres.tolist(), "scales": self.scales.tolist()}

    @cached_property
    def blank(self) -> Floats:
        """A new twin's tallies."""
        blank = np.zeros((_TALLIES, len(self.centres)))
        blank[_CENTRE], blank[_SCALES] = np.nan, self.scales
        return blank if self.rows else blank[:0]

    def follow(self, values: Floats, start: Floats, bounds: Indices) -> Taken:
        """Return the reference that each row is measured against, made of earlier rows."""
        if not self.rows:
            return Taken(self.centres[None], self.scales[None], np.empty((len(values), 0)))
        before = tallies = start if len(start) == len(values) else start.repeat(np.diff(bounds), 0)
        if np.count_nonzero(np.isnan(before[:, _CENTRE]) > np.isnan(values)):
            tallies = self._tallied(values, start, bounds)
            before = earlier(tallies, start, bounds)
        return Taken(before[:, _CENTRE], before[:, _SCALES], tallies)

    def measured(self, tallies: Floats) -> tuple[Floats, Floats]:
        """Return twins' own centres and scales, undrawn. They are NaN without enough values."""
        counts, centres, scatter = _moments(tallies)
        enough = np.where(counts >= 2, 1, np.nan)
        return centres * enough[:, 0], np.sqrt(scatter / counts) * enough

    def _tallied(self, values: Floats, start: Floats, bounds: Indices) -> Floats:
        """Sums are taken about a feature's first good value, so that they keep their precision."""
        tallies, present = np.empty((len(values), *start.shape[1:])), values == values

        fewest = min(_FEWEST, self.rows - 1)

        def total(place: int | slice, terms: Any) -> Floats:
            tallies[:, place] = recurrence(np.ones_like(terms), terms, start[:, place], bounds)
            return earlier(tallies[:, place], start[:, place], bounds)

        seen = total(_SEEN, present.any(axis=1, keepdims=True) * np.ones(values.shape))
        tallies[:, _LAST] = averaged(values, 1.0, start[:, _LAST], bounds)
        changes = values - earlier(tallies[:, _LAST], start[:, _LAST], bounds)
        good = (seen > 0) & (np.abs(changes) <= _JUMP * self.scales[0])
        counts = total(_COUNT, good * 1.0)
        good &= (seen < self.rows) | (counts < fewest)
        counts = total(_COUNT, good * 1.0)
        total(_ORIGIN, np.where(good & (counts == 0), values, 0))
        centred = np.where(good, values - tallies[:, _ORIGIN], np.nan)
        tallies[:, _AVERAGE] = averaged(centred, RATE, start[:, _AVERAGE], bounds)
        terms = np.where(good[:, None], np.stack([centred, tallies[:, _AVERAGE], changes], 1), 0)
        total(_SUMS, terms)
        total(_SQUARES, terms**2)
        counts, centres, scatter = _moments(tallies)
        complete = (tallies[:, _SEEN] >= self.rows) & (tallies[:, _COUNT] >= fewest)
        variances = (scatter + _PRIOR_ROWS * self.scales**2) / (counts + _PRIOR_ROWS)
        tallies[:, _CENTRE] = np.where(complete, centres, np.nan)
        tallies[:, _SCALES] = np.sqrt(variances)
        return tallies


def _moments(tallies: Floats) -> tuple[Floats, Floats, Floats]:
    """Return counts, centres, and sums of squares about the means."""
    counts = np.maximum(tallies[:, _COUNT, None], 1)
    means = tallies[:, _SUMS] / counts
    scatter = np.maximum(tallies[:, _SQUARES] - counts * means**2, 0)
    return counts, tallies[:, _ORIGIN] + means[:, 0], scatter
