"""How a chain moves between two rows, and which single steps that is likely to have taken.

An interval is one step of its action and then idle time, n steps and one more with the chance f,
just as the filter predicts. With B the idle matrix,

    P = T_a · B^n · ((1 − f) I + f B).

Given how often each kind of interval went from each state to each, the expected number of single
steps from i to j is T[i, j] times the derivative of the log likelihood by T[i, j]. That is the
E step of maximum likelihood for panel data (Kalbfleisch and Lawless; the R package msm).
"""

from typing import NamedTuple

import numpy as np

from twinmend.arrays import Floats, Indices

TINY = 1e-100

_BITS = 7  # to which a number of steps is rounded, so that there are few kinds of interval
_SHORTEST, _LONGEST = -20, 40  # powers of two
_CODES = (_LONGEST - _SHORTEST + 2) << _BITS + 1


def interval_codes(actions: Indices, steps: Floats) -> Indices:
    """Intervals with the same code are alike."""
    share, power = np.frexp(np.clip(steps, 2.0**_SHORTEST, 2.0**_LONGEST))
    digits = np.rint(share * 2**_BITS).astype(np.int64)
    codes: Indices = actions * _CODES + ((power - _SHORTEST) << _BITS + 1) + digits
    return codes


class Intervals(NamedTuple):
    """Kinds of interval."""

    actions: Indices
    acting: Floats  # [kind, 1, 1]: 1 if the action is not the idle one
    whole: Indices  # idle steps
    fraction: Floats  # [kind, 1, 1]
    idle: int

    @classmethod
    def of_codes(cls, codes: Indices, idle: int) -> "Intervals":
        actions, rest = np.divmod(codes, _CODES)
        power, digits = np.divmod(rest, 2 << _BITS)
        acting = (actions != idle).astype(float)
        steps = np.maximum(np.ldexp(digits / 2**_BITS, power + _SHORTEST) - acting, 0)
        return cls(
            actions, acting[:, None, None], steps.astype(int), steps[:, None, None] % 1, idle
        )

    @property
    def steps(self) -> Floats:
        steps: Floats = self.whole + (self.acting + self.fraction).ravel()
        return steps

    def _factors(self, transitions: Floats) -> tuple[Floats, Floats, Floats]:
        baseline, identity = transitions[self.idle], np.eye(transitions.shape[1])
        first = np.where(self.acting, transitions[self.actions], identity)
        last = (1 - self.fraction) * identity + self.fraction * baseline
        return first, _power(baseline, self.whole, np.zeros_like(first))[0], last

    def matrices(self, transitions: Floats) -> Floats:
        """Return `[kind, state, next_state]`."""
        first, middle, last = self._factors(transitions)
        product: Floats = first @ middle @ last
        return product

    def moves(self, transitions: Floats, pairs: Floats) -> Floats:
        """From `pairs[kind, state, next_state]` to expected steps `[action, state, next_state]`."""
        first, middle, last = self._factors(transitions)
        chances, baseline = first @ middle @ last, transitions[self.idle]
        weights = np.where(chances > TINY, pairs / (chances + TINY), 0)
        moves = np.zeros_like(transitions)
        np.add.at(moves, self.actions, self.acting * first * (weights @ (middle @ last).mT))
        _, within = _power(baseline.T, self.whole, first.mT @ weights @ last.mT)
        after = self.fraction * ((first @ middle).mT @ weights)
        moves[self.idle] += baseline * (within + after).sum(axis=0)
        return moves


def _power(matrix: Floats, exponents: Indices, middles: Floats) -> tuple[Floats, Floats]:
    """For each n and G, return M^n and the sum over k < n of M^k G M^(n−1−k), by doubling."""
    powers = np.broadcast_to(np.eye(len(matrix)), middles.shape).copy()
    sums, wanted = np.zeros_like(middles), bool(middles.any())
    for bit in range(int(exponents.max(initial=0)).bit_length()):
        has = (exponents >> bit & 1).astype(bool)
        if wanted:
            sums[has] = powers[has] @ middles[has] + sums[has] @ matrix
            middles = matrix @ middles + middles @ matrix
        powers[has] = powers[has] @ matrix
        matrix = matrix @ matrix
    return powers, sums


def over_steps(baseline: Floats, steps: float) -> Floats:
    """The idle matrix for a step that is so many times as long."""
    whole, share = divmod(steps, 1)
    power = np.linalg.matrix_power(baseline, int(whole))
    moved: Floats = (1 - share) * power + share * power @ baseline
    return moved
