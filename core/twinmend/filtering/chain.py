"""Prediction: moving beliefs forward through a Markov chain, in steps or in continuous time.

Continuous time uses the paper's embedding Q = (T − I) / dt. Its exponential is a Poisson
mixture of whole steps,

    exp(Qτ) = Σ_k e^(−x) x^k / k! · T^k,    x = τ / dt,

whose terms are never negative. Unlike a general matrix exponential, that sum keeps an
unreachable state at exactly zero, which the test for an impossible observation relies on.

Each belief is multiplied on its own, so its result does not depend on the rest of a batch.
"""

from functools import cached_property

import numpy as np

from twinmend.arrays import Floats, Indices, normalised

MAX_STEPS = 2**62

_POISSON_TERMS = 19  # for x ≤ 1, the first term left out is below 1e-17


class Chain:
    """The transitions under one action."""

    def __init__(self, transitions: Floats) -> None:
        self._transitions = transitions  # [state, next_state]

    def step(self, beliefs: Floats, steps: Indices) -> Floats:
        """Move each of `beliefs[row, state]` forward by `steps[row]` steps."""
        return _repeat(beliefs, self._transitions, steps)

    def flow(self, beliefs: Floats, durations: Floats) -> Floats:
        """Move each belief forward in continuous time, by `durations[row]` times dt."""
        fractions, wholes = np.modf(np.minimum(durations, float(MAX_STEPS)))
        beliefs = self._flow_briefly(beliefs, fractions)
        return _repeat(beliefs, self._one_dt, wholes.astype(np.int64)) if wholes.any() else beliefs

    @cached_property
    def _one_dt(self) -> Floats:
        size = len(self._transitions)
        return self._flow_briefly(np.eye(size), np.ones(size))

    def _flow_briefly(self, beliefs: Floats, durations: Floats) -> Floats:
        total = term = beliefs
        for k in range(1, _POISSON_TERMS):
            term = np.vecmat(term, self._transitions) * (durations / k)[:, None]
            total = total + term
        return normalised(total)


def _repeat(beliefs: Floats, matrix: Floats, times: Indices) -> Floats:
    """Apply a stochastic matrix `times[row]` times, by squaring where that is less work."""
    if (times == 1).all():
        moved: Floats = np.vecmat(beliefs, matrix)
        return moved
    beliefs, times = beliefs.copy(), times.copy()
    few = times <= len(matrix)
    for done in range(times[few].max(initial=0)):
        rows = few & (times > done)
        beliefs[rows] = np.vecmat(beliefs[rows], matrix)
    times[few] = 0
    while times.any():
        rows = times % 2 == 1
        beliefs[rows] = np.vecmat(beliefs[rows], matrix)
        times //= 2
        # Without normalising, rounding error would be raised to the same huge power.
        matrix, before = normalised(matrix @ matrix), matrix
        if (np.abs(matrix - before) <= 1e-15 * before).all():  # every higher power is the same
            times = np.minimum(times, 1)
    return beliefs
