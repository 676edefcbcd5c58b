"""A hidden Markov model with diagonal Gaussian emissions, fitted by expectation-maximisation."""

from dataclasses import dataclass, replace

import numpy as np

from twinmend.arrays import Flags, Floats, Indices, normalised

MAX_ITERATIONS = 200
TOLERANCE = 1e-5  # of the log likelihood a row
MIN_VARIANCE = 1e-4  # of z-scored features


@dataclass(frozen=True)
class Hmm:
    initial: Floats  # [state]
    transitions: Floats  # [state, next_state]
    means: Floats  # [state, feature]
    variances: Floats  # [state, feature]
    log_likelihood: float = -np.inf  # of the data, before the last update
    converged: bool = False

    @classmethod
    def guess(cls, values: Floats, states: int, rng: np.random.Generator) -> "Hmm":
        """Start each state from a random stretch of the data, since regimes last."""
        length = max(len(values) // (4 * states), 2)
        filled = np.nan_to_num(values)
        stretches = [
            filled[start : start + length] for start in rng.integers(len(values) - 1, size=states)
        ]
        return cls(
            np.full(states, 1 / states),
            0.95 * np.eye(states) + 0.05 / states,
            np.array([stretch.mean(axis=0) for stretch in stretches]),
            np.array([stretch.var(axis=0) + 0.1 for stretch in stretches]),
        )

    def log_densities(self, values: Floats) -> Floats:
        """Return `[row, state]`, leaving missing cells out."""
        present, filled = ~np.isnan(values), np.nan_to_num(values)
        constants = self.means**2 / self.variances + np.log(2 * np.pi * self.variances)
        squares = filled**2 @ (1 / self.variances).T - 2 * filled @ (self.means / self.variances).T
        logs: Floats = -(squares + present @ constants.T) / 2
        return logs

    def updated(self, values: Floats, starts: Flags) -> "Hmm":
        from twinmend.calibration.hmm_kernels import forward_backward

        logs = self.log_densities(values)
        peaks = logs.max(axis=1, keepdims=True)
        posteriors, moves = np.empty_like(logs), np.zeros_like(self.transitions)
        evidence, spare = np.exp(logs - peaks), np.empty(len(moves))
        total = forward_backward(
            self.initial, self.transitions, evidence, starts, posteriors, moves, spare
        )
        filled, weights = np.nan_to_num(values), posteriors.T @ ~np.isnan(values) + 1e-12
        means = posteriors.T @ filled / weights
        return Hmm(
            normalised(posteriors[starts].sum(axis=0) + 1e-12),
            normalised(moves + 1e-12),
            means,
            np.maximum(posteriors.T @ filled**2 / weights - means**2, MIN_VARIANCE),
            total + float(peaks.sum()),
        )

    def fitted(self, values: Floats, starts: Flags) -> "Hmm":
        current = self
        for _ in range(MAX_ITERATIONS):
            previous, current = current, current.updated(values, starts)
            if current.log_likelihood - previous.log_likelihood < TOLERANCE * len(values):
                return replace(current, converged=True)
        return current

    def decoded(self, values: Floats, starts: Flags) -> Indices:
        """The Viterbi path, which uses the future."""
        from twinmend.calibration.hmm_kernels import viterbi

        path = np.zeros(len(values), dtype=np.int64)
        viterbi(
            np.log(self.initial), np.log(self.transitions), self.log_densities(values), starts, path
        )
        return path

    def reordered(self, order: Indices) -> "Hmm":
        return replace(
            self,
            initial=self.initial[order],
            transitions=self.transitions[np.ix_(order, order)],
            means=self.means[order],
            variances=self.variances[order],
        )
