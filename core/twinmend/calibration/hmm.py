"""A hidden Markov model with actions and uneven intervals, fitted by expectation-maximisation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import NamedTuple, Protocol, Self

import numpy as np

from twinmend.arrays import Flags, Floats, Indices, normalised
from twinmend.calibration import dynamics
from twinmend.calibration.intervals import TINY, Intervals, interval_codes

MAX_ITERATIONS = 200
TOLERANCE = 1e-5  # of the log likelihood a row, to compare fits by
FINAL_TOLERANCE = 1e-3  # of the whole log likelihood


class Runs(NamedTuple):
    """The intervals before a log's rows."""

    starts: Flags
    kinds: Indices
    intervals: Intervals

    @classmethod
    def of(cls, starts: Flags, actions: Indices, steps: Floats, idle: int) -> "Runs":
        codes = interval_codes(np.where(starts, idle, actions), np.where(starts, 1, steps))
        kinds, by_row = np.unique(codes, return_inverse=True)
        return cls(starts, by_row, Intervals.of_codes(kinds, idle))

    @property
    def steps(self) -> float:
        return float(self.intervals.steps[self.kinds].sum())


class Emitter(Protocol):
    """One sort of thing that is seen on the rows, with its distribution in each state."""

    def logs(self) -> Floats:
        """The log likelihoods, by row and state."""

    def refitted(self, posteriors: Floats) -> Self: ...


class Smoothed(NamedTuple):
    log_likelihood: float
    posteriors: Floats  # [row, state]
    moves: Floats  # [action, state, next_state]


@dataclass(frozen=True)
class Hmm:
    runs: Runs
    initial: Floats  # [state]
    transitions: Floats  # [action, state, next_state]
    emitters: Sequence[Emitter] = field(repr=False)
    nominal: int = 0
    log_likelihood: float = -np.inf  # of the data, before the last update
    converged: bool = False

    def _logs(self) -> Floats:
        return reduce(np.add, [each.logs() for each in self.emitters])

    def smoothed(self, transitions: Floats | None = None, logs: Floats | None = None) -> Smoothed:
        from twinmend.calibration.hmm_kernels import forward_backward

        transitions = self.transitions if transitions is None else transitions
        logs, (starts, kinds, intervals) = self._logs() if logs is None else logs, self.runs
        peaks, matrices = logs.max(axis=1, keepdims=True), intervals.matrices(transitions)
        evidence = np.exp(logs - peaks) + TINY * np.isfinite(logs)
        posteriors, pairs = np.empty_like(evidence), np.zeros_like(matrices)
        spare = np.empty(len(self.initial))
        total = forward_backward(
            self.initial, matrices, kinds, evidence, starts, posteriors, pairs, spare
        )
        return Smoothed(total + float(peaks.sum()), posteriors, intervals.moves(transitions, pairs))

    def updated(self) -> Self:
        total, posteriors, moves = self.smoothed()
        return replace(
            self,
            initial=normalised(posteriors[self.runs.starts].sum(axis=0) + 1e-12),
            transitions=dynamics.maximised(moves, self.runs.intervals.idle, self.nominal),
            emitters=[each.refitted(posteriors) for each in self.emitters],
            log_likelihood=total,
        )

    def fitted(self, tolerance: float | None = None) -> Self:
        current = replace(self, log_likelihood=-np.inf, converged=False)
        tolerance = tolerance or TOLERANCE * len(self.runs.starts)
        for _ in range(MAX_ITERATIONS):
            previous, current = current, current.updated()
            if abs(current.log_likelihood - previous.log_likelihood) < tolerance:
                return replace(current, converged=True)
        return current

    def finished(self) -> tuple[Self, dynamics.Fitted]:
        """Fit closely, without the moves that the data do not call for."""
        idle, close = self.runs.intervals.idle, self.fitted(FINAL_TOLERANCE)
        simpler = dynamics.pruned(close.transitions, close._expecting(), idle)
        final = replace(close, transitions=simpler).fitted(FINAL_TOLERANCE)
        fitted = dynamics.measured(final.transitions, final._expecting(), idle)
        return final, fitted._replace(converged=final.converged or self.converged)

    def _expecting(self) -> dynamics.Expect:
        smoothed = partial(self.smoothed, logs=self._logs())
        return lambda transitions: dynamics.Expected(*smoothed(transitions)[::2])

    def decoded(self) -> Indices:
        """The Viterbi path, which uses the future."""
        from twinmend.calibration.hmm_kernels import viterbi

        starts, kinds, intervals = self.runs
        path, logs = (
            np.zeros(len(starts), np.int64),
            np.log(intervals.matrices(self.transitions) + TINY),
        )
        viterbi(np.log(self.initial), logs, kinds, self._logs(), starts, path)
        return path
