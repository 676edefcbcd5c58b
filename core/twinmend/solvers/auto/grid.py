"""Bounds from a growing grid of beliefs, for models with few states. It needs no compiling.

Writing every belief that follows a grid point as a mixture of grid points gives a finite decision
process whose values are upper bounds. Policy iteration solves it at once, however near 1 the
discount is. New points go where the policy spends its time and the mixture errs most.
"""

from typing import Any

import numpy as np
import scipy.sparse

from twinmend.arrays import Floats, Indices
from twinmend.policies.alpha import best_vectors
from twinmend.policies.policy import Policy
from twinmend.solvers.auto import hull
from twinmend.solvers.auto.linear import fixed_point
from twinmend.solvers.auto.plans import Plans, evaluate_controller, fallbacks
from twinmend.solvers.auto.problem import Problem, Sparse
from twinmend.solvers.options import Options

_GROWTH = 0.2
_MAX_ENTRIES = 3_000_000  # of the beliefs that follow the points
_BLOCK = 4000  # beliefs between two looks at the clock
_PATIENCE = 3  # rounds without a new point or any gain
_MAX_PLANS = 4000
_ELSEWHERE = 0.05  # the share of attention for beliefs other than the initial one


class Grid:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.plans = problem, Plans.blind(problem)
        self._closed, self._options = self.plans, options
        states, actions = problem.states, len(problem.discounts)
        self._points = np.empty((0, states))
        self._values = np.empty(0)  # upper bounds
        self._known: set[bytes] = set()
        # The distinct beliefs that follow a point, and by point, action and label the way there.
        self._beliefs = np.empty((0, states))
        self._numbers: dict[bytes, int] = {}
        self._mixtures = hull.Mixtures.of_corners(self._beliefs)
        self._leads_to = np.empty((0, actions, problem.confusion.shape[2]), dtype=np.int64)
        self._chances = np.empty(self._leads_to.shape)  # discounted

        wandered = problem.sample_beliefs(np.random.default_rng(options.seed), 8, 6)
        first = np.vstack([np.eye(states), problem.start, problem.restarts, wandered])
        ceiling = (problem.expected_rewards.max(axis=1) / (1 - problem.discounts)).max()
        self._add(first, np.full(len(first), ceiling))
        self._root = int((self._points == problem.start).all(axis=1).argmax())
        self._source = np.full(len(self._points), _ELSEWHERE / len(self._points))
        self._source[self._root] += 1 - _ELSEWHERE
        self._flow = self._source
        self.lower, self.upper = self.plans.values(problem.start[None]).item(), float(ceiling)
        self.gap_elsewhere = self._total_gap = np.inf
        self._stalls = 0
        self.exhausted = False

    def result(self) -> tuple[type[Policy], dict[str, Any]]:
        """Chains of old plans slow every decision, so the best closed set serves if it can."""
        precision, values = self._options.precision, self._closed.values(self._points)
        loss = (self.plans.values(self._points) - values)[: len(self._source)].max()
        enough = self.upper - values[self._root] <= precision and loss <= precision
        return (self._closed if enough else self.plans).result()

    def improve(self) -> None:
        """One round: both bounds at the present points, then more points."""
        slack = (
            max(self.upper - self.lower, self._options.precision / 4)
            / self.problem.effective_horizon
        )
        self._solve_upper(slack / 1000)
        for start in range(0, len(self._beliefs), _BLOCK):
            if not self._options.expired():
                rows = np.arange(start, min(start + _BLOCK, len(self._beliefs)))
                hull.improve(
                    self._mixtures, self._beliefs, rows, self._points, self._values, slack / 100
                )
        actions, moves = self._solve_upper(slack / 1000)
        source = np.pad(self._source, (0, len(self._points) - len(self._source)))
        guess = np.pad(self._flow, (0, len(self._points) - len(self._flow)))
        backwards = moves.T.tocsr()
        self._flow = np.maximum(fixed_point(backwards.dot, source, guess, 1e-6, 90), 0)
        self._raise_lower(slack)

        lows = self.plans.values(self._points)
        gaps = self._values - lows
        self.lower, self.upper = float(lows[self._root]), float(self._values[self._root])
        self.gap_elsewhere = float(gaps[: len(self._source)].max())
        # A point that ties with a mixture of others gets no flow, but its gap may be what is left.
        grown = not self._options.expired() and (
            self._grow(actions, lows, self._flow) or self._grow(actions, lows, np.maximum(gaps, 0))
        )
        stalled = not grown and gaps.sum() >= self._total_gap * (1 - 1e-4)
        self._total_gap, self._stalls = gaps.sum(), self._stalls + 1 if stalled else 0
        self.exhausted = self._stalls >= _PATIENCE

    def _add(self, beliefs: Floats, values: Floats) -> None:
        keys = {belief.tobytes(): row for row, belief in reversed(list(enumerate(beliefs)))}
        fresh = sorted(row for key, row in keys.items() if key not in self._known)
        self._known.update(keys)
        beliefs, problem = beliefs[fresh], self.problem
        leads_to = np.zeros((len(beliefs), *self._leads_to.shape[1:]), dtype=np.int64)
        chances = np.zeros(leads_to.shape)
        found: list[Floats] = []
        for action, discount in enumerate(problem.discounts):
            after = problem.successors(beliefs, action)
            numbers = []
            for belief in after.beliefs:
                number = self._numbers.setdefault(belief.tobytes(), len(self._numbers))
                if number == len(self._beliefs) + len(found):
                    found.append(belief)
                numbers.append(number)
            leads_to[after.rows, action, after.labels] = numbers
            chances[after.rows, action, after.labels] = discount * after.chances
        new = np.array(found).reshape(-1, problem.states)
        pairs = zip(self._mixtures, hull.Mixtures.of_corners(new), strict=True)
        self._mixtures = hull.Mixtures(*(np.vstack(pair) for pair in pairs))
        self._beliefs = np.vstack([self._beliefs, new])
        self._points = np.vstack([self._points, beliefs])
        self._values = np.concatenate([self._values, values[fresh]])
        self._leads_to = np.vstack([self._leads_to, leads_to])
        self._chances = np.vstack([self._chances, chances])

    def _look_ahead(self, following: Floats) -> Floats:
        """By point and action, the value of a step that is followed by these values of beliefs."""
        earned = self._points @ self.problem.expected_rewards.T
        worth: Floats = earned + np.vecdot(self._chances, following[self._leads_to])
        return worth

    def _moves(self, actions: Indices) -> Sparse:
        """The discounted chances of going from point to point."""
        count, states = self._points.shape
        rows = np.arange(count)
        leads_to, chances = self._leads_to[rows, actions], self._chances[rows, actions, :, None]
        members, weights, rest = (part[leads_to] for part in self._mixtures)
        data = np.hstack([(chances * weights).reshape(count, -1), (chances * rest).sum(axis=1)])
        columns = np.hstack([members.reshape(count, -1), np.tile(np.arange(states), (count, 1))])
        starts = np.arange(count + 1) * data.shape[1]
        moves = scipy.sparse.csr_array(
            (data.ravel(), columns.ravel(), starts), shape=(count, count)
        )
        moves.eliminate_zeros()
        return moves

    def _solve_upper(self, tolerance: float) -> tuple[Indices, Sparse]:
        values, rows = self._values, np.arange(len(self._points))
        worth = self._look_ahead(self._mixtures.value(values))
        for _ in range(20):
            actions = worth.argmax(axis=1)
            moves = self._moves(actions)
            earned = np.vecdot(self._points, self.problem.expected_rewards[actions])
            values = fixed_point(moves.dot, earned, worth[rows, actions], tolerance, 300)
            worth = self._look_ahead(self._mixtures.value(values))
            excess = max((worth.max(axis=1) - values).max(), 0.0)
            if excess <= 3 * tolerance:
                break
        # Whether or not that converged, the solution lies below this.
        self._values = np.minimum(self._values, values + excess * self.problem.effective_horizon)
        return actions, moves

    def _raise_lower(self, slack: float) -> None:
        problem, rows = self.problem, np.arange(len(self._points))
        for _ in range(2):
            if self._options.expired():
                return
            plans = self.plans
            best, following = best_vectors(self._beliefs, plans.vectors)
            actions = self._look_ahead(following).argmax(axis=1)
            possible = self._chances[rows, actions] > 0
            chosen = best[self._leads_to[rows, actions]]
            successors = np.where(possible, chosen, fallbacks(problem, plans.vectors)[actions])
            # Points that share a plan pool their beliefs to be its witness.
            whole = np.column_stack([actions, successors])
            keys = whole.view(f"V{whole.shape[1] * 8}").ravel()
            _, first, shared = np.unique(keys, return_index=True, return_inverse=True)
            witnesses = np.zeros((len(first), problem.states))
            np.add.at(witnesses, shared, self._points * (self._flow + 1e-9)[:, None])
            witnesses /= witnesses.sum(axis=1, keepdims=True)
            actions, successors = actions[first], successors[first]
            vectors = plans.backed_up(actions, successors)
            closed = evaluate_controller(problem, vectors, actions, witnesses, slack / 1000, 150)
            self._closed = max(closed, self._closed, key=self._worth)
            plans = closed.joined(plans.extended(vectors, actions, successors))
            self.plans = _pruned(plans, len(closed), self._points, self._root, slack / 10)

    def _worth(self, plans: Plans) -> float:
        return float(self._source @ plans.values(self._points[: len(self._source)]))

    def _grow(self, actions: Indices, lows: Floats, flow: Floats) -> bool:
        if self._beliefs.size + self._leads_to.size > _MAX_ENTRIES:
            return False
        rows = np.arange(len(self._points))
        flows = flow[:, None] * self._chances[rows, actions]
        visits = np.bincount(
            self._leads_to[rows, actions].ravel(), flows.ravel(), len(self._beliefs)
        )
        low, high = self.plans.values(self._beliefs), self._mixtures.value(self._values)
        # The lower bound's curvature shows what mixing costs here; the gap guards its blind spots.
        errors = self._mixtures.value(lows) - low + (high - low) / self.problem.effective_horizon
        scores = visits * errors
        wanted = max(int(_GROWTH * len(self._points)), 8)
        chosen: list[int] = []
        cells: set[bytes] = set()
        for number in np.argsort(-scores)[: np.count_nonzero(scores > 0)]:
            cell = np.sort(self._mixtures.members[number]).tobytes()
            if self._beliefs[number].tobytes() not in self._known and cell not in cells:
                cells.add(cell)
                chosen.append(number)
                if len(chosen) == wanted:
                    break
        if chosen:
            self._add(self._beliefs[chosen], high[chosen])
        return bool(chosen)


def _pruned(plans: Plans, closed: int, points: Floats, root: int, margin: float) -> Plans:
    """Keep the first `closed` plans where they are nearly best, since they need no others."""
    scores = plans.vectors.copy()
    scores[:closed] += margin
    best = best_vectors(points, scores)[0]
    best[root] = (plans.vectors @ points[root]).argmax()
    kept = plans.needed_by(best)
    if len(kept) > _MAX_PLANS:
        kept = plans.needed_by(np.append(best[best < closed], best[root]))
    return plans.only(kept)
