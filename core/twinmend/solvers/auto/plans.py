"""The lower bound: plans that take an action and, by the label seen, go on with another plan.

The invariant is that each plan's vector is at most its expected reward plus the discounted vectors
of its successors, and that every successor is in the set. Always taking the action of the best
vector then earns at least that vector's value, from any belief.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from twinmend.arrays import Floats, Indices, frozen
from twinmend.policies.alpha import AlphaPolicy, best_vectors
from twinmend.solvers.auto.linear import fixed_point
from twinmend.solvers.auto.problem import Problem

_BLOCK = 128


def best_of(beliefs: Floats, vectors: Floats) -> tuple[Indices, Floats]:
    """`best_vectors`, which for sparse beliefs multiplies only the states that they hold."""
    states = beliefs.shape[1]
    if states <= 100 or np.count_nonzero(beliefs) > beliefs.size / 4:
        return best_vectors(beliefs, vectors)
    best, values = np.empty(len(beliefs), dtype=np.int64), np.empty(len(beliefs))
    by_state, order = vectors.T.copy(), np.argsort(beliefs.argmax(axis=1), kind="stable")
    for start in range(0, len(order), _BLOCK):
        rows = order[start : start + _BLOCK]
        support = beliefs[rows].any(axis=0)
        best[rows], values[rows] = best_vectors(beliefs[rows][:, support], by_state[support].T)
    return best, values


@dataclass(frozen=True)
class Plans:
    problem: Problem
    vectors: Floats  # [plan, state]
    actions: Indices  # [plan]
    successors: Indices  # [plan, label]

    @classmethod
    def blind(cls, problem: Problem) -> "Plans":
        """The plans that repeat one action for ever."""
        actions = np.arange(len(problem.discounts))
        identity = scipy.sparse.eye_array(problem.states)
        vectors = [
            scipy.sparse.linalg.spsolve(
                scipy.sparse.csc_array(identity - discount * matrix), earned
            )
            for matrix, discount, earned in zip(
                problem.transitions, problem.discounts, problem.expected_rewards, strict=True
            )
        ]
        successors = np.repeat(actions[:, None], problem.confusion.shape[2], axis=1)
        return cls(problem, np.array(vectors), actions, successors)

    def __len__(self) -> int:
        return len(self.actions)

    def result(self) -> tuple[type[AlphaPolicy], dict[str, Any]]:
        return AlphaPolicy, {
            "alpha_vectors": frozen(self.vectors),
            "alpha_actions": frozen(self.actions),
        }

    def values(self, beliefs: Floats) -> Floats:
        return best_of(beliefs, self.vectors)[1]

    def backed_up(self, actions: Indices, successors: Indices) -> Floats:
        """Return the vectors of new plans that go on with these."""
        problem = self.problem
        vectors = np.einsum("psz,pzs->ps", problem.confusion[actions], self.vectors[successors])
        for action in np.unique(actions):
            onward = (problem.transitions[action] @ vectors[actions == action].T).T
            vectors[actions == action] = (
                problem.expected_rewards[action] + problem.discounts[action] * onward
            )
        return np.asarray(vectors)

    def joined(self, closed: "Plans") -> "Plans":
        """Add a set whose successors refer to its own plans."""
        return self.extended(closed.vectors, closed.actions, closed.successors + len(self))

    def extended(self, vectors: Floats, actions: Indices, successors: Indices) -> "Plans":
        return Plans(
            self.problem,
            np.vstack([self.vectors, vectors]),
            np.concatenate([self.actions, actions]),
            np.vstack([self.successors, successors]),
        )

    def needed_by(self, wanted: Indices) -> Indices:
        """Return these plans and all that they lead to, in order."""
        needed = np.zeros(len(self), dtype=bool)
        frontier = np.unique(wanted)
        while len(frontier):
            needed[frontier] = True
            reached = np.unique(self.successors[frontier])
            frontier = reached[~needed[reached]]
        return np.flatnonzero(needed)

    def only(self, kept: Indices) -> "Plans":
        """Keep a sorted set of plans that `needed_by` gave."""
        successors = np.searchsorted(kept, self.successors[kept])
        return Plans(self.problem, self.vectors[kept], self.actions[kept], successors)


def from_bounds(problem: Problem, bounds: Floats, beliefs: Floats, tolerance: float) -> Plans:
    """Return a controller that acts at some beliefs as upper `bounds[action, state]` would, like
    QMDP. Trials seldom reach a rare fault, and without this would leave it unrepaired."""
    actions = best_of(beliefs, bounds)[0]
    order = np.argsort(actions, kind="stable")
    plans = Plans(problem, bounds[actions[order]], actions[order], np.empty(0, np.int64))
    for _ in range(3):
        given = plans.vectors, plans.actions, beliefs[order]
        plans = evaluate_controller(problem, *given, tolerance, 200)
    return plans


def best_successors(
    problem: Problem, vectors: Floats, beliefs: Floats, actions: Indices
) -> Indices:
    """For each belief and its action, choose the best vector after each label."""
    chosen = fallbacks(problem, vectors)[actions]
    for action in np.unique(actions):
        rows = np.flatnonzero(actions == action)
        after = problem.successors(beliefs[rows], action)
        chosen[rows[after.rows], after.labels] = best_of(after.beliefs, vectors)[0]
    return chosen


def fallbacks(problem: Problem, vectors: Floats) -> Indices:
    """By action and label, the best vector when nothing else is known."""
    return np.array([best_vectors(matrix.T, vectors)[0] for matrix in problem.confusion])


def evaluate_controller(
    problem: Problem,
    vectors: Floats,
    actions: Indices,
    witnesses: Floats,
    tolerance: float,
    budget: int,
) -> Plans:
    """Close plans on each other, each choosing for its witness belief, and evaluate the result.

    A backup carries a gain one step; this carries it all the way.
    """
    order = np.argsort(actions, kind="stable")
    vectors, actions = vectors[order], actions[order]
    successors = best_successors(problem, vectors, witnesses[order], actions)
    onward = _Onward(problem, actions, successors)
    expected_rewards = problem.expected_rewards[actions].ravel()
    values = fixed_point(onward, expected_rewards, vectors.ravel(), tolerance, budget)
    # However inexact the values are, lowering them by this much restores the invariant.
    excess = max((values - expected_rewards - onward(values)).max(), 0.0)
    return Plans(
        problem,
        values.reshape(vectors.shape) - excess * problem.effective_horizon,
        actions,
        successors,
    )


class _Onward:
    """Maps the vectors of plans, sorted by action, to the discounted value of going on."""

    def __init__(self, problem: Problem, actions: Indices, successors: Indices) -> None:
        states = problem.states
        self._blocks = []
        data, columns, counts = [], [], []
        for action in np.unique(actions):
            first, last = np.searchsorted(actions, [action, action + 1])
            self._blocks.append((slice(first, last), problem.transitions[action]))
            following, labels = np.nonzero(problem.confusion[action])
            chances = problem.discounts[action] * problem.confusion[action, following, labels]
            data.append(np.tile(chances, last - first))
            columns.append((successors[first:last, labels] * states + following).ravel())
            counts.append(np.tile(np.bincount(following, minlength=states), last - first))
        starts = np.concatenate([[0], *counts]).cumsum()
        self._shape, size = (len(actions), states), len(actions) * states
        parts = np.concatenate(data), np.concatenate(columns), starts
        self._mixing = scipy.sparse.csr_array(parts, shape=(size, size))

    def __call__(self, values: Floats) -> Floats:
        mixed: Floats = (self._mixing @ values).reshape(self._shape)
        for rows, transitions in self._blocks:
            mixed[rows] = (transitions @ mixed[rows].T).T
        return mixed.ravel()
