"""A surrogate of healthy behaviour, and a summary of how a twin has lately departed from it.

A feature's *deviation* is its distance from the twin's reference, less what the conditions explain.
The surrogate predicts the deviations from those of the step before and from the conditions, as a
vector autoregression with inputs. A *residual* is the error of that prediction that the other
features' errors do not explain, so it also shows when features stop moving together. All are in
healthy standard deviations.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from twinmend import fields
from twinmend.arrays import Flags, Floats, Indices
from twinmend.evidence import reference
from twinmend.evidence.densities import patterns_of, read_covariance
from twinmend.evidence.recurrence import averaged, earlier, recurrence
from twinmend.names import Names

KEYS = ("weights", "covariance")

# The measures of a summary. From `LEVEL` to `LONG_SPREAD` they are running averages, at `RATES`.
DEVIATION, RESIDUAL, LEVEL, SLOW_LEVEL, LONG_LEVEL, BIAS, SPREAD, LONG_SPREAD = range(8)
TREND, SLOW_TREND, MEASURES = range(8, 11)
RATES = np.c_[[reference.RATE, 0.04, 0.008, 0.1, 0.1, 0.03]]

_SPIKE, _FARTHEST = 4.0, 30.0  # a deviation counts in full only if the one before was as large
_LARGE = 3.0  # the most that a residual counts: a spike makes two, which must not look like noise
_USUAL_SIZE = 0.8  # of a standard normal value


class Units(NamedTuple):
    """The spreads of a deviation's running average, and of its change in a step."""

    own: Floats  # [row, 2, feature]
    common: Floats  # [2, feature]

    def ratios(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the spreads of twins' levels and errors, as multiples of the common ones.

        Predicted as φ times the last, a deviation whose change has the variance d leaves an error
        with the variance (1 − φ)² + φd.
        """
        phi = np.minimum(np.abs(weights.diagonal()), 1)
        rest = (1 - phi) ** 2
        errors = (rest + phi * self.own[:, 1] ** 2) / (rest + phi * self.common[1] ** 2)
        return self.own[:, 0] / self.common[0], np.sqrt(errors)


class Summarised(NamedTuple):
    """Each is by row first."""

    summaries: Floats  # [row, measure, feature]; where a feature is missing, its averages stay
    errors: Floats  # [row, feature], of the prediction; NaN where there is none
    latest: Floats  # [row, input]: what a twin remembers, with…
    averages: Floats  # …[row, average, feature]


@dataclass(frozen=True, eq=False)
class Surrogate:
    weights: Floats  # [deviations and drivers a step ago, then drivers now; feature]
    covariance: Floats  # [feature, feature], of its errors

    @classmethod
    def read(
        cls, value: Mapping[str, Any], where: str, features: Names, drivers: int
    ) -> "Surrogate":
        shape = len(features) + 2 * drivers, len(features)
        return cls(
            fields.array(value.get("weights"), f"{where}, weights", *shape, low=-1e6, high=1e6),
            read_covariance(value.get("covariance"), f"{where}, covariance", features),
        )

    @cached_property
    def blanks(self) -> tuple[Floats, Floats]:
        inputs, features = self.weights.shape
        return np.zeros((inputs + features) // 2), np.zeros((len(RATES), features))

    @cached_property
    def _spreads(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def summarise(
        self,
        deviations: Floats,
        drivers: Floats,
        units: Units | None,
        follows: Flags,
        acted: Flags,
        bounds: Indices,
        latest: Floats,
        averages: Floats,
    ) -> Summarised:
        """`follows` marks the rows a step after another. An action starts the averages again."""
        count = deviations.shape[1]
        of_levels, of_errors = units.ratios(self.weights) if units else (1.0, 1.0)
        inputs = np.concatenate([deviations, drivers], axis=1)
        now = averaged(inputs, 1.0, latest, bounds)
        before = earlier(now, latest, bounds)
        predicted = np.concatenate([before, drivers], axis=1) @ self.weights
        errors = (deviations - predicted) / (of_errors * self._spreads)
        errors[~follows | acted] = np.nan
        summaries = np.empty((len(deviations), MEASURES, count))
        summaries[:, DEVIATION], summaries[:, RESIDUAL] = deviations, np.nan
        for pattern, rows in patterns_of(errors):
            given = np.where(pattern, errors[rows], 0.0)
            summaries[rows, RESIDUAL] = given @ _unmixing(self, pattern.tobytes())
        limit = np.minimum(np.maximum(np.abs(before[:, :count]), _SPIKE), _FARTHEST)
        level = np.minimum(np.maximum(deviations, -limit), limit) / of_levels
        bias = np.minimum(np.maximum(summaries[:, RESIDUAL], -_LARGE), _LARGE)
        terms = summaries[:, LEVEL:TREND]
        terms[:, :3], terms[:, 3] = level[:, None], bias
        terms[:, 4:] = np.abs(bias[:, None]) - _USUAL_SIZE
        rates = RATES * (present := terms == terms)
        kept = (1 - rates) * ~acted[:, None, None]
        terms[:] = recurrence(kept, rates * np.where(present, terms, 0), averages, bounds)
        summaries[:, TREND:] = terms[:, :2] - terms[:, 1:3]
        summaries[np.isnan(summaries)] = 0
        return Summarised(summaries, errors, now, terms)


@lru_cache(maxsize=256)
def _unmixing(surrogate: Surrogate, pattern: bytes) -> Floats:
    """Turns errors into what is left of each, given the others that are present; NaN if absent."""
    present = np.frombuffer(pattern, dtype=bool)
    spreads, block = np.sqrt(np.diag(surrogate.covariance)), np.ix_(present, present)
    precision = np.linalg.inv((surrogate.covariance / np.outer(spreads, spreads))[block])
    matrix = np.zeros(surrogate.covariance.shape)
    matrix[block], matrix[:, ~present] = precision / np.sqrt(np.diag(precision)), np.nan
    return matrix
