"""Bounds for a finite horizon, by backward induction over the beliefs that each step can reach.

Every round keeps twice as many beliefs a step. Once it keeps them all, the bounds are equal.
"""

from typing import Any, NamedTuple

import numpy as np

from twinmend.arrays import Floats, Indices, frozen
from twinmend.policies.staged import StagedPolicy
from twinmend.solvers.auto import hull
from twinmend.solvers.auto.informed import InformedSweep
from twinmend.solvers.auto.plans import Plans, best_of, best_successors
from twinmend.solvers.auto.problem import Problem
from twinmend.solvers.options import Options

_MIXTURE_STATES = 16
_MAX_ENTRIES = 10_000_000
_OFF_POLICY = 0.02  # the weight of an action that the last round did not favour


class _Stage(NamedTuple):
    points: Floats
    values: Floats  # upper bounds at the points
    vectors: Floats
    actions: Indices


class Finite:
    def __init__(self, problem: Problem, horizon: int, options: Options) -> None:
        self._problem, self._options = problem, options
        sweep = InformedSweep(problem)
        # By step, with one past the last.
        self._informed = [np.zeros(problem.expected_rewards.shape)]
        for _ in range(horizon):
            self._informed.insert(0, sweep(self._informed[0]))
        self._width = 1
        self._stages: list[_Stage] = []
        self.lower, self.upper, self.gap_elsewhere, self.exhausted = -np.inf, np.inf, 0.0, False
        self.improve()

    def improve(self) -> None:
        problem = self._problem
        nothing = np.zeros((1, problem.states))
        stages = [_Stage(nothing[:0], np.zeros(0), nothing, np.zeros(1, dtype=np.int64))]
        for step, points in reversed(list(enumerate(self._reachable()))):
            if self._stages and self._options.expired():
                return
            stages.insert(0, self._back_up(points, stages[0], self._informed[step + 1]))
        lower = float((stages[0].vectors @ problem.start).max())
        if lower >= self.lower:
            self.lower, self._stages = lower, stages[:-1]
        self.upper = min(self.upper, float(stages[0].values[-1]))
        self._width *= 2
        breadth = max(len(stages), problem.confusion.size // problem.states)
        self.exhausted = self._width * breadth * problem.states > _MAX_ENTRIES

    def result(self) -> tuple[type[StagedPolicy], dict[str, Any]]:
        sizes = [len(stage.actions) for stage in self._stages]
        return StagedPolicy, {
            "alpha_vectors": frozen(np.vstack([stage.vectors for stage in self._stages])),
            "alpha_actions": frozen(np.concatenate([stage.actions for stage in self._stages])),
            "alpha_steps": frozen(np.repeat(np.arange(len(sizes)), sizes)),
        }

    def _reachable(self) -> list[Floats]:
        problem = self._problem
        found, weights = [problem.start[None]], np.ones(1)
        for step in range(len(self._informed) - 2):
            favoured = np.full(len(weights), -1)
            if self._stages:
                stage = self._stages[step]
                favoured = stage.actions[best_of(found[-1], stage.vectors)[0]]
            beliefs, chances = [], []
            for action in range(len(problem.discounts)):
                after = problem.successors(found[-1], action)
                share = np.where(favoured == action, 1, _OFF_POLICY) * weights
                beliefs.append(after.beliefs)
                chances.append(share[after.rows] * after.chances)
            every = np.vstack(beliefs)
            _, first, same = np.unique(_keys(every), return_index=True, return_inverse=True)
            weights = np.bincount(same, np.concatenate(chances)).astype(np.float64)
            likeliest = np.argsort(-weights, kind="stable")[: self._width]
            found.append(every[first[likeliest]])
            weights = weights[likeliest] / weights.max()
        return found

    def _back_up(self, points: Floats, following: _Stage, informed: Floats) -> _Stage:
        problem = self._problem
        if problem.states <= _MIXTURE_STATES:
            points = np.vstack([np.eye(problem.states), points])
        lows = points @ problem.expected_rewards.T
        highs = lows.copy()
        for action, discount in enumerate(problem.discounts):
            after = problem.successors(points, action)
            low = best_of(after.beliefs, following.vectors)[1]
            high = np.minimum(
                best_of(after.beliefs, informed)[1], self._from_points(after.beliefs, following)
            )
            lows[:, action] += discount * np.bincount(after.rows, after.chances * low)
            highs[:, action] += discount * np.bincount(after.rows, after.chances * high)
        actions = lows.argmax(axis=1)
        successors = best_successors(problem, following.vectors, points, actions)
        plans = np.unique(np.column_stack([actions, successors]), axis=0)
        later = Plans(problem, following.vectors, following.actions, successors)
        return _Stage(
            points, highs.max(axis=1), later.backed_up(plans[:, 0], plans[:, 1:]), plans[:, 0]
        )

    def _from_points(self, beliefs: Floats, stage: _Stage) -> Floats:
        if len(stage.points) and self._problem.states <= _MIXTURE_STATES:
            mixtures = hull.Mixtures.of_corners(beliefs)
            hull.improve(
                mixtures, beliefs, np.arange(len(beliefs)), stage.points, stage.values, 1e-12
            )
            return mixtures.value(stage.values)
        known = dict(zip(_keys(stage.points).tolist(), stage.values.tolist(), strict=True))
        return np.array([known.get(key, np.inf) for key in _keys(beliefs).tolist()])


def _keys(beliefs: Floats) -> Any:
    """Equal for beliefs that differ only by rounding."""
    return beliefs.round(13).view(f"V{8 * beliefs.shape[1]}").ravel()
