"""A distribution for each state: a Gaussian, or a Student t for heavy tails."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.arrays import Floats, frozen
from twinmend.errors import InputError, shown
from twinmend.names import Names

KEYS = ("means", "covariances", "degrees_of_freedom")

_ABSURD = 100.0  # standard deviations a channel from every state: a glitch, not evidence


@dataclass(frozen=True, eq=False)
class Densities:
    means: Floats  # [state, channel]
    covariances: Floats  # [state, channel, channel]
    degrees_of_freedom: float | None

    @classmethod
    def read(
        cls, value: Mapping[str, Any], where: str, states: Names, channels: Names
    ) -> "Densities":
        means = fields.matrix(
            value.get("means"), f"{where}, means", states, channels, low=-1e100, high=1e100
        )
        given = fields.entries(value.get("covariances"), f"{where}, covariances", states)
        covariances = [
            read_covariance(given.get(index), f"{where}, covariance of {shown(state)}", channels)
            for index, state in enumerate(states)
        ]
        if (freedom := value.get("degrees_of_freedom")) is not None:
            freedom = fields.within(freedom, f"{where}, degrees_of_freedom", 3, 1e6)
        return cls(frozen(means), frozen(np.array(covariances)), freedom)

    @cached_property
    def spreads(self) -> Floats:
        """`[state, channel]` standard deviations."""
        return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))

    def logs(self, channels: Floats) -> Floats:
        """Return `[row, state]` log densities, up to a constant. A glitch gives NaN throughout.

        Missing channels are left out, which is exact for these distributions.
        """
        if not np.count_nonzero(missing := np.isnan(channels)):
            return self._logs(channels, b"\1" * missing.shape[1])
        logs = np.zeros((len(channels), len(self.means)))
        for pattern, rows in patterns_of(channels):
            logs[rows] = self._logs(channels[rows][:, pattern], pattern.tobytes())
        return logs

    def _logs(self, values: Floats, pattern: bytes) -> Floats:
        means, whiteners, log_spreads = _factors(self, pattern)
        with np.errstate(over="ignore", invalid="ignore"):
            whitened = (values - means) @ whiteners
            distances = np.fmin(np.vecdot(whitened, whitened).T, 1e300)
        size, freedom = values.shape[1], self.degrees_of_freedom
        if freedom is None:
            logs: Floats = -distances / 2 - log_spreads
        else:
            logs = -(freedom + size) / 2 * np.log1p(distances / (freedom - 2)) - log_spreads
        logs[distances.min(axis=1) > _ABSURD**2 * size] = np.nan
        return logs

    def sample(self, rng: np.random.Generator, state: int, count: int) -> Floats:
        noise = rng.normal(size=(count, self.means.shape[1])) @ _root(self.covariances[state]).T
        if (freedom := self.degrees_of_freedom) is not None:
            noise *= np.sqrt((freedom - 2) / rng.chisquare(freedom, (count, 1)))
        drawn: Floats = self.means[state] + noise
        return drawn


def patterns_of(values: Floats) -> list[tuple[Any, Any]]:
    """Group the rows by which channels they have, if any. Return those flags, and the rows."""
    present = values == values
    if np.count_nonzero(present) == present.size > 0:
        return [(present[0], slice(None))]
    if len(present) == 1 or (present == present[:1]).all():
        return [(present[0], slice(None))] if present[:1].any() else []
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1)
    return [(present[rows[0]], rows) for rows in groups if present[rows[0]].any()]


def _root(covariance: Floats) -> Floats:
    """The Cholesky factor, found on the correlations so that units do not matter."""
    spreads = np.sqrt(np.diag(covariance))
    root: Floats = spreads[:, None] * np.linalg.cholesky(covariance / np.outer(spreads, spreads))
    return root


@lru_cache(maxsize=64)
def _factors(densities: Densities, pattern: bytes) -> tuple[Floats, Floats, Floats]:
    present = np.frombuffer(pattern, dtype=bool)
    roots = np.array([_root(each[np.ix_(present, present)]) for each in densities.covariances])
    log_spreads = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    whiteners = np.linalg.inv(roots).transpose(0, 2, 1).astype(np.float64)
    return densities.means[:, None, present], whiteners, log_spreads


def read_covariance(value: Any, where: str, channels: Names) -> Floats:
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
