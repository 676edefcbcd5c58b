"""Moving beliefs forward through a Markov chain, in steps or in continuous time.

Continuous time uses the paper's embedding Q = (T − I) / dt. Its exponential is a Poisson
mixture of whole steps,

    exp(Qτ) = Σ_k e^(−x) x^k / k! · T^k,    x = τ / dt,

whose terms are never negative. Unlike a general matrix exponential, that sum keeps an
unreachable state at exactly zero, which the test for an impossible observation relies on.

`beliefs` is one belief or has a row for each; a `fraction` is then one number, or a column. Each
belief is multiplied on its own, so its result does not depend on the rest of a batch.
"""

import math
from functools import cached_property

import numpy as np

from twinmend.arrays import Floats, normalised

MAX_STEPS = 2**62

_ORDERS = np.arange(19.0)  # of the Poisson terms; for x ≤ 1, the first left out is below 1e-17
_SMALL = 32  # states, up to which a NumPy call costs more than its arithmetic
_CACHED_BYTES = 256 * 2**20


class _Powers(dict[tuple[object, int], Floats]):
    """The matrix powers of every chain, by chain and exponent. It starts anew when it is full."""

    size = 0

    def keep(self, key: tuple[object, int], power: Floats) -> Floats:
        self.size += power.nbytes + 500
        if self.size > _CACHED_BYTES:
            self.clear()
            self.size = power.nbytes
        self[key] = power
        return power


_powers = _Powers()


def _times(beliefs: Floats, matrix: Floats) -> Floats:
    product: Floats = beliefs.dot(matrix) if beliefs.ndim == 1 else np.vecmat(beliefs, matrix)
    return product


class Chain:
    """The transitions under one action."""

    def __init__(self, transitions: Floats) -> None:
        self._transitions = transitions  # [state, next_state]
        self._small, self._key = len(transitions) <= _SMALL, object()
        self._radix = 256 if self._small else 2  # in which a number of steps is taken apart

    def step(self, beliefs: Floats, steps: int, fraction: float | Floats | None = None) -> Floats:
        """Move by whole steps, and by one more with the chance `fraction`."""
        place = 1
        while steps >= self._radix:
            steps, digit = divmod(steps, self._radix)
            if digit:
                beliefs = _times(beliefs, self.power(digit * place))
            place *= self._radix
        if steps:
            beliefs = _times(beliefs, self.power(steps * place))
        if fraction is None:
            return beliefs
        return beliefs * (1 - fraction) + _times(beliefs, self._transitions) * fraction

    def flow(self, beliefs: Floats, steps: int, fraction: float | Floats | None = None) -> Floats:
        """Move in continuous time, by `steps` plus `fraction` times dt."""
        if fraction is not None:
            beliefs = self._poisson_mixture(beliefs, fraction)
        return self.embedded.step(beliefs, steps) if steps else beliefs

    @cached_property
    def embedded(self) -> "Chain":
        """The chain of which one step is dt in continuous time."""
        return Chain(normalised(self._poisson_mixture(np.eye(len(self._transitions)), 1.0)))

    def power(self, exponent: int) -> Floats:
        if exponent == 1:
            return self._transitions
        if (power := _powers.get((self._key, exponent))) is not None:
            return power
        if (lowest_bit := exponent & -exponent) < exponent:
            power = self.power(exponent - lowest_bit) @ self.power(lowest_bit)
            return _powers.keep((self._key, exponent), power)
        root = self.power(exponent // 2)
        if root is _powers.get((self._key, exponent // 4)):  # squaring has ceased to change it
            return _powers.setdefault((self._key, exponent), root)
        # Without normalising, rounding error would be raised to the same huge power.
        power = normalised(root @ root)
        settled = (np.abs(power - root) <= 1e-15 * root).all()
        return _powers.keep((self._key, exponent), root if settled else power)

    def _poisson_mixture(self, beliefs: Floats, fraction: float | Floats) -> Floats:
        if beliefs.ndim == 1 and self._small:
            terms = beliefs.dot(self._terms).reshape(len(_ORDERS), -1)
            return (fraction**_ORDERS).dot(terms) * math.exp(-fraction)  # type: ignore[no-any-return]
        # NumPy's exponential might differ from the one above in the last bit.
        scale: Floats = np.vectorize(math.exp)(-fraction)
        if self._small:
            terms = np.vecmat(beliefs, self._terms).reshape(len(beliefs), len(_ORDERS), -1)
            return np.vecmat(fraction**_ORDERS, terms) * scale  # type: ignore[no-any-return]
        total = term = beliefs * scale
        for order in _ORDERS[1:]:
            term = _times(term, self._transitions) * (fraction / order)
            total = total + term
        return total

    @cached_property
    def _terms(self) -> Floats:
        """T^k / k!, side by side."""
        terms = [np.eye(len(self._transitions))]
        for order in _ORDERS[1:]:
            terms.append(terms[-1] @ self._transitions / order)
        return np.hstack(terms)
