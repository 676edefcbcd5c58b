"""The fast informed bound: an upper bound that knows the state one step late."""

import numpy as np
import scipy.sparse

from twinmend.arrays import Floats, Indices
from twinmend.solvers.auto.linear import fixed_point
from twinmend.solvers.auto.problem import Problem, Sparse

_MAX_WORK = 100_000_000
_MAX_EVALUATIONS = 20


class InformedSweep:
    """One backup of bounds by action and known state."""

    def __init__(self, problem: Problem) -> None:
        self._expected_rewards = problem.expected_rewards
        self._moves, self._owners = _moves(problem)
        self.work = self._moves.nnz * len(problem.discounts) + 20_000

    def __call__(self, bound: Floats) -> Floats:
        onward = np.ascontiguousarray((self._moves @ bound.T).T).max(axis=0)
        swept: Floats = self._expected_rewards + np.bincount(self._owners, onward).reshape(
            bound.shape
        )
        return swept

    def choices(self, bound: Floats) -> Sparse:
        """The backup as a matrix on flattened bounds, with every next action fixed at its best."""
        moves = self._moves.tocoo()
        best = (self._moves @ bound.T).argmax(axis=1)
        places = self._owners[moves.row], best[moves.row] * bound.shape[1] + moves.col
        return scipy.sparse.csr_array((moves.data, places), (bound.size, bound.size))


def _moves(problem: Problem) -> tuple[Sparse, Indices]:
    blocks, owners = [], []
    for action, discount in enumerate(problem.discounts):
        transitions = scipy.sparse.csr_array(problem.transitions[action])
        following, labels = np.nonzero(problem.confusion[action])
        chances = problem.confusion[action, following, labels]
        states = problem.states
        shape = states, states * problem.confusion.shape[2]
        seen = scipy.sparse.csr_array((chances, (following, labels * states + following)), shape)
        joint = (transitions @ seen).tocoo()
        # One row for each state and each label that can follow it.
        pairs, rows = np.unique(joint.col // states * states + joint.row, return_inverse=True)
        blocks.append(
            scipy.sparse.csr_array(
                (discount * joint.data, (rows, joint.col % states)), (len(pairs), states)
            )
        )
        owners.append(action * states + pairs % states)
    return scipy.sparse.vstack(blocks, format="csr"), np.concatenate(owners)


def informed_bound(problem: Problem, tolerance: float) -> Floats:
    """Return bounds by action and known state. Every sweep leaves valid ones."""
    expected_rewards, discounts, sweep = (
        problem.expected_rewards,
        problem.discounts,
        InformedSweep(problem),
    )
    bound: Floats = np.full(
        expected_rewards.shape, (expected_rewards.max(axis=1) / (1 - discounts)).max()
    )
    for _ in range(max(_MAX_WORK // sweep.work, 5)):
        swept = sweep(bound)
        fall = bound - swept
        # A fall that every entry shares will go on for ever, shrinking by the discount.
        bound = swept - float(max(fall.min(), 0.0) * discounts.min() / (1 - discounts.min()))
        if (fall.max() - max(fall.min(), 0.0)) * problem.effective_horizon < tolerance:
            return bound
    if sweep.work * _MAX_EVALUATIONS > _MAX_WORK:
        return bound
    # With a discount near 1, sweeps can still be far off; evaluating choices exactly is not.
    values, small = bound, tolerance / problem.effective_horizon
    for _ in range(_MAX_EVALUATIONS):
        onward = sweep.choices(values).dot
        values = fixed_point(onward, expected_rewards.ravel(), values.ravel(), small, 150)
        values = values.reshape(bound.shape)
        excess = max(float((sweep(values) - values).max()), 0.0)
        bound = np.minimum(bound, values + excess * problem.effective_horizon)
        if excess <= 3 * small:
            break
    return bound
