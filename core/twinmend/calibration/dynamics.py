"""Maximum likelihood for the transitions, with no move that the data do not call for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats, normalised
from twinmend.calibration.intervals import TINY, Intervals

_ITERATIONS, _TOLERANCE = 250, 1e-7
_NEARLY = 1e-4  # a last gain in log likelihood that still counts as converged
_OTHERWISE = 1e-3  # the chance that an action does something other than repair
_RARE = 5  # expected moves, below which a move is tested
_CALLED_FOR = 3.0  # in log likelihood
_MOST_TESTED = 40
_NUDGE = 0.01


class Expected(NamedTuple):
    """Under some transitions."""

    log_likelihood: float
    moves: Floats  # [action, state, next_state]


Expect = Callable[[Floats], Expected]


class Fitted(NamedTuple):
    moves: Floats
    information: Floats  # [state, next_state]: as a share of what seeing every step would give
    converged: bool = True

    def healing(self, idle: int, nominal: int) -> int:
        """How many faults end by themselves."""
        return int((np.delete(self.moves[idle, :, nominal], nominal) > 0.5).sum())


def changes_in(counts: Floats) -> float:
    """Of `counts[…, state, next_state]`, how many leave their state."""
    return float(counts.sum() - np.trace(counts, axis1=1, axis2=2).sum())


def with_stays(counts: Floats) -> Floats:
    """With no step to go by, a state is expected to stay as it is."""
    stays: Floats = counts + np.diag(counts.sum(axis=1) == 0)
    return stays


def maximised(moves: Floats, idle: int, nominal: int) -> Floats:
    """Return a model's transitions: idle steps give the baseline, and an action may repair."""
    states = moves.shape[1]
    baseline = normalised(with_stays(moves[idle]))
    unaided, recovered = baseline[:, nominal], (moves[..., nominal] + 0.5) / (moves.sum(axis=2) + 1)
    repairs = np.clip((recovered - unaided) / np.maximum(1 - unaided, 1e-9), 0, 1)
    repairs[:, nominal] = 0
    transitions: Floats = (1 - repairs[..., None]) * baseline
    transitions[..., nominal] += repairs
    transitions += _OTHERWISE * (1 / states - transitions)
    transitions[idle] = baseline
    return transitions


def first_guess(allowed: Flags, sojourn: float, actions: int, idle: int, nominal: int) -> Floats:
    """Each state lasts about `sojourn` steps. A move that is not allowed never becomes possible."""
    leaving = normalised(np.where(np.eye(len(allowed)), 0.0, allowed)) / max(sojourn, 4)
    moves = np.zeros((actions, *allowed.shape))
    moves[idle] = leaving + np.diag(1 - leaving.sum(axis=1))
    return maximised(moves, idle, nominal)


def with_onsets(allowed: Flags, nominal: int) -> Flags:
    """Let each state that nothing leads to set in from the nominal one, since it did somehow."""
    allowed = allowed | np.eye(len(allowed), dtype=bool)
    allowed[nominal] |= ~reachable(allowed, nominal)
    return allowed


def reachable(allowed: Flags, start: int) -> Flags:
    reached: Flags = np.arange(len(allowed)) == start
    for _ in allowed:
        reached |= allowed[reached].any(axis=0)
    return reached


def from_pairs(
    intervals: Intervals, pairs: Floats, allowed: Flags, actions: int, nominal: int
) -> Fitted:
    """From `pairs[kind, state, next_state]` of rows whose states are both known."""

    def expect(transitions: Floats) -> Expected:
        logs = np.log(intervals.matrices(transitions) + TINY)
        return Expected(float((pairs * logs).sum()), intervals.moves(transitions, pairs))

    def improved(transitions: Floats) -> tuple[Floats, bool]:
        best = -np.inf
        for _ in range(_ITERATIONS):
            found = expect(transitions)
            transitions = maximised(found.moves, intervals.idle, nominal)
            if abs(found.log_likelihood - best) < _TOLERANCE:
                return transitions, True
            best, gain = found.log_likelihood, found.log_likelihood - best
        return transitions, gain < _NEARLY

    sojourn = intervals.steps @ pairs.sum(axis=(1, 2)) / (changes_in(pairs) + 1)
    transitions, _ = improved(first_guess(allowed, sojourn, actions, intervals.idle, nominal))
    if (intervals.steps <= 1).all():
        return Fitted(expect(transitions).moves, np.ones(allowed.shape))
    transitions, converged = improved(pruned(transitions, expect, intervals.idle))
    return measured(transitions, expect, intervals.idle)._replace(converged=converged)


def from_changes(intervals: Intervals, pairs: Floats, allowed: Flags, actions: int) -> Fitted:
    """Likewise where a row is written when the state changes, so that it held until then."""
    moves = np.zeros((actions, *allowed.shape))
    np.add.at(moves, intervals.actions, pairs)
    moves[intervals.idle] *= allowed
    moves[intervals.idle] += np.diag(np.maximum(intervals.steps - 1, 0) @ pairs.sum(axis=2))
    return Fitted(moves, np.ones(allowed.shape))


def pruned(transitions: Floats, expect: Expect, idle: int) -> Floats:
    """Rule out each rare idle move without which the data are about as likely."""
    best, moves = expect(transitions)
    changes = np.where(np.eye(len(moves[idle])) + (transitions[idle] == 0), np.inf, moves[idle])
    for flat in np.argsort(changes, axis=None, kind="stable")[: np.sum(changes < _RARE)]:
        state, following = np.unravel_index(flat, changes.shape)
        trial = _scaled(transitions, idle, int(state), int(following), 0)
        if changes[state, following] < 1e-3:
            transitions = trial
        elif (found := expect(trial).log_likelihood) > best - _CALLED_FOR:
            transitions, best = trial, found
    return transitions


def _scaled(transitions: Floats, idle: int, state: int, following: int, factor: float) -> Floats:
    changed = transitions.copy()
    changed[idle, state, state] += (1 - factor) * changed[idle, state, following]
    changed[idle, state, following] *= factor
    return changed


def measured(transitions: Floats, expect: Expect, idle: int) -> Fitted:
    """The more an EM step follows a nudge, the less the data say (Meng and Rubin's SEM)."""
    moves = expect(transitions).moves
    changes = np.where(np.eye(len(moves[idle])), 0, moves[idle])
    order = np.argsort(-changes, axis=None, kind="stable")[: min(np.sum(changes > 0), _MOST_TESTED)]
    tested = np.unravel_index(order, changes.shape)

    def logs(found: Floats) -> Floats:
        return np.log(normalised(found[idle])[tested] + TINY)

    nudged = (_scaled(transitions, idle, i, j, 1 - _NUDGE) for i, j in zip(*tested, strict=True))
    slopes = [(logs(expect(each).moves) - logs(moves)) / np.log1p(-_NUDGE) for each in nudged]
    information = np.ones(changes.shape)
    if slopes:
        inflation = np.diag(np.linalg.pinv(np.eye(len(slopes)) - slopes))
        information[tested] = 1 / np.clip(np.abs(inflation), 1, 1e3)
    np.fill_diagonal(information, information.min(axis=1))
    return Fitted(moves, information)
