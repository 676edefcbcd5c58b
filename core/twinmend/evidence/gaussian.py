"""The likelihood of measured features in each state: a Gaussian, or a Student t for heavy tails."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.arrays import Floats, Indices, frozen, normalised
from twinmend.errors import InputError, shown
from twinmend.evidence.conditions import Condition, read_conditions, without_effects
from twinmend.evidence.emissions import Emissions, Measurements, Weighed
from twinmend.names import Names, suggestion
from twinmend.seeding import generator

KEYS = ("features", "conditions", "differences", "means", "covariances", "degrees_of_freedom")
MAX_CHANNELS = 200

_FLOOR = 1e-12  # of the likeliest state's likelihood, so that no one reading rules a state out
_ABSURD = 100.0  # standard deviations a channel from every state: a glitch, not evidence
_RECOVERY = 0.1  # of the misfit score, with each reading that is no glitch
_SAMPLES = 4000  # of each state, to discretise
_ODDS = (0.7, 1.8, 3.2, 5.0)  # log odds of the likeliest state over the next, between kinds
_MAX_KINDS = 40  # beside one for each state


@dataclass(frozen=True, eq=False)
class GaussianEmissions(Emissions):
    """A channel is a feature or, after them, the change of one since the last step."""

    key = "emissions"

    features: Names
    differenced: Indices  # of features
    means: Floats  # [state, channel]
    covariances: Floats  # [state, channel, channel]
    degrees_of_freedom: float | None
    explaining: tuple[Condition, ...] = ()

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.explaining

    @classmethod
    def from_document(cls, value: Any, states: Names) -> "GaussianEmissions":
        if not isinstance(value, Mapping):
            raise InputError(f"emissions: expected a mapping with {', '.join(KEYS)}")
        for key in value:
            if key not in KEYS:
                hint = suggestion(str(key), KEYS)
                raise InputError(f"emissions: unknown key {shown(key)}; {hint}")
        features = fields.names(value.get("features"), "emissions, features", "feature")
        listed = value.get("differences") or []
        changing = fields.names(listed, "emissions, differences", "feature") if listed else []
        differenced = [fields.index(name, "emissions, differences", features) for name in changing]
        channels = Names([*features, *(f"change of {name}" for name in changing)], "channel")
        if len(channels) > MAX_CHANNELS:
            raise InputError(f"emissions: {len(channels):,} channels; the limit is {MAX_CHANNELS}")
        means = fields.matrix(
            value.get("means"), "emissions, means", states, channels, low=-1e100, high=1e100
        )
        given = fields.entries(value.get("covariances"), "emissions, covariances", states)
        covariances = [
            _covariance(given.get(index), f"emissions, covariance of {shown(state)}", channels)
            for index, state in enumerate(states)
        ]
        freedom = value.get("degrees_of_freedom")
        conditions = read_conditions(
            value.get("conditions") or [], "emissions, conditions", features
        )
        posted = [*features, *(each.name for each in conditions)]
        return cls(
            fields.names(posted, "emissions, features and conditions", "feature"),
            frozen(np.array(differenced, dtype=np.int64)),
            frozen(means),
            frozen(np.array(covariances)),
            None
            if freedom is None
            else fields.within(freedom, "emissions, degrees_of_freedom", 3, 1e6),
            conditions,
        )

    def weigh(self, measurements: Measurements) -> Weighed:
        """It remembers a twin's last features. Only a glitch counts against the model."""
        values, adjacent, bounds, memories = measurements
        channels = values = without_effects(values, self.conditions)
        if len(self.differenced):
            nothing = [None] * values.shape[1]
            previous = np.roll(values, 1, axis=0)
            previous[bounds[:-1]] = [
                m if m and len(m) == len(nothing) else nothing for m in memories
            ]
            previous[~adjacent] = np.nan
            with np.errstate(over="ignore"):
                channels = np.hstack([values, (values - previous)[:, self.differenced]])
        likelihoods = self.likelihoods(channels)
        glitches, measured = np.isnan(likelihoods[:, 0]), ~np.isnan(values).all(axis=1)
        likelihoods[glitches] = 1.0
        misfit = np.where(glitches, np.inf, -_RECOVERY * measured)
        return Weighed(likelihoods, misfit, values[bounds[1:] - 1].tolist())

    def likelihoods(self, channels: Floats) -> Floats:
        """Return `[row, state]`, scaled to a peak of 1. A glitch gives NaN throughout.

        Missing channels are left out, which is exact for these distributions.
        """
        present = ~np.isnan(channels)
        logs = np.zeros((len(channels), len(self.means)))
        patterns = present[:1] if (present == present[:1]).all() else np.unique(present, axis=0)
        for pattern in patterns[patterns.any(axis=1)]:
            rows = (present == pattern).all(axis=1)
            logs[rows] = self._log_densities(channels[rows][:, pattern], pattern.tobytes())
        scaled: Floats = np.maximum(np.exp(logs - logs.max(axis=1, keepdims=True)), _FLOOR)
        return scaled

    def _log_densities(self, values: Floats, pattern: bytes) -> Floats:
        means, whiteners, log_spreads = _factors(self, pattern)
        with np.errstate(over="ignore", invalid="ignore"):
            distances = np.square((values - means[:, None]) @ whiteners).sum(axis=2).T
        size, freedom = values.shape[1], self.degrees_of_freedom
        distances = np.nan_to_num(distances, nan=1e300, posinf=1e300)
        if freedom is None:
            logs: Floats = -distances / 2 - log_spreads
        else:
            logs = -(freedom + size) / 2 * np.log1p(distances / (freedom - 2)) - log_spreads
        logs[distances.min(axis=1) > _ABSURD**2 * size] = np.nan
        return logs

    def identity(self) -> list[Any]:
        arrays = (self.differenced, self.means, self.covariances)
        own = [self.features, *(array.tolist() for array in arrays), self.degrees_of_freedom]
        return own + [each.document() for each in self.conditions]

    @cached_property
    def discretised(self) -> Floats:
        """Sort readings into a few kinds by what they say, and return `[state, kind]` chances.

        A kind is the likeliest state and, if it is in doubt, the runner-up and the odds. Solving
        for these in place of labels values the evidence slightly too low, never too high.
        """
        rng, (states, size) = generator(0, "emissions"), self.means.shape
        samples = max(min(_SAMPLES, 20_000_000 // (states * states * size)), 50)
        codes = np.empty((states, samples), dtype=np.int64)
        for state in range(states):
            noise = rng.normal(size=(samples, size)) @ _root(self.covariances[state]).T
            if (freedom := self.degrees_of_freedom) is not None:
                noise *= np.sqrt((freedom - 2) / rng.chisquare(freedom, (samples, 1)))
            logs = np.log(np.nan_to_num(self.likelihoods(self.means[state] + noise), nan=1.0))
            ranked = np.argsort(-logs, axis=1, kind="stable")
            best, second = ranked[:, 0], ranked[:, min(1, states - 1)]
            level = np.searchsorted(_ODDS, -logs[np.arange(samples), second])
            doubtful = best + states * (1 + second * len(_ODDS) + level)
            codes[state] = np.where(level < len(_ODDS), doubtful, best)
        kinds, counts = np.unique(codes[codes >= states], return_counts=True)
        common = kinds[np.argsort(-counts, kind="stable")[:_MAX_KINDS]]
        codes = np.where(np.isin(codes, common), codes, codes % states)
        return normalised((codes[:, :, None] == np.unique(codes)).sum(axis=1).astype(np.float64))


def _root(covariance: Floats) -> Floats:
    """The Cholesky factor, found on the correlations so that units do not matter."""
    spreads = np.sqrt(np.diag(covariance))
    root: Floats = spreads[:, None] * np.linalg.cholesky(covariance / np.outer(spreads, spreads))
    return root


@lru_cache(maxsize=64)
def _factors(emissions: GaussianEmissions, pattern: bytes) -> tuple[Floats, Floats, Floats]:
    present = np.frombuffer(pattern, dtype=bool)
    roots = np.array([_root(each[np.ix_(present, present)]) for each in emissions.covariances])
    log_spreads = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    whiteners = np.linalg.inv(roots).transpose(0, 2, 1).astype(np.float64)
    return emissions.means[:, present], whiteners, log_spreads


def _covariance(value: Any, where: str, channels: Names) -> Floats:
    """Read a matrix, or one variance for each channel."""
    cells = list(fields.entries(value, where, channels).values())
    if not any(fields.is_list(cell) or isinstance(cell, Mapping) for cell in cells):
        matrix = np.diag(fields.vector(value, where, channels, high=1e100))
    else:
        matrix = fields.matrix(value, where, channels, channels, low=-1e100, high=1e100)
    variances = np.diag(matrix)
    if variances.min() < 1e-100:
        raise InputError(f"{where}: {shown(channels[variances.argmin()])} needs a variance above 0")
    correlations = matrix / np.sqrt(np.outer(variances, variances))
    if np.abs(correlations - correlations.T).max() > 1e-6:
        raise InputError(f"{where}: is not symmetric")
    if np.linalg.eigvalsh(correlations).min() < 1e-10:
        raise InputError(f"{where}: is not positive definite; add a little to its diagonal")
    symmetric: Floats = (matrix + matrix.T) / 2
    return symmetric
