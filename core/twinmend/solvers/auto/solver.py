"""Runs rounds until the bounds meet or time is up."""

import dataclasses
import math
from typing import Any, Protocol

import numpy as np

from twinmend.arrays import frozen
from twinmend.model.model import Model
from twinmend.policies.by_label import LabelPolicy
from twinmend.policies.policy import Policy
from twinmend.solvers.auto.finite import Finite
from twinmend.solvers.auto.grid import Grid
from twinmend.solvers.auto.problem import Problem
from twinmend.solvers.options import Options

_GRID_STATES = 12
_GRID_BRANCHES = 1000  # actions times labels
_ELSEWHERE = 10  # times the precision: the gap aimed for at beliefs off the policy's path
_TRACE_POINTS = 400


class Bounds(Protocol):
    """Bounds at the initial belief, as rewards."""

    lower: float
    upper: float
    gap_elsewhere: float
    exhausted: bool  # nothing more can be done within the limits on memory and precision

    def improve(self) -> None: ...

    def result(self) -> tuple[type[Policy], dict[str, Any]]:
        """Return the class of the policy that earns `lower`, and its own fields."""


def _bounds(model: Model, options: Options) -> Bounds:
    problem = Problem.of(model)
    if model.horizon is not None:
        return Finite(problem, model.horizon, options)
    actions, states, labels = model.confusion.shape
    if (
        states <= _GRID_STATES
        and problem.states <= 3 * _GRID_STATES
        and actions * labels <= _GRID_BRANCHES
    ):
        return Grid(problem, options)
    with options.off_the_clock():
        from twinmend.solvers.auto.search import Search, compile_trials

        compile_trials()
    return Search(problem, options.precision, options.seed)


def solve_between_bounds(model: Model, options: Options) -> Policy:
    bounds = _bounds(model, options)
    history = [(options.seconds(), bounds.lower, bounds.upper)]
    rounds, met_at = 0, math.inf
    while not (options.expired() or bounds.exhausted):
        bounds.improve()
        rounds += 1
        history.append((options.seconds(), bounds.lower, bounds.upper))
        history = history if len(history) < _TRACE_POINTS else [*history[:-1:2], history[-1]]
        options.progress(min(options.seconds() / options.time_limit, 1))
        if bounds.upper - bounds.lower <= options.precision:
            # If the initial belief was easy, the others get a few rounds of their own.
            met_at = min(met_at, rounds)
            if bounds.gap_elsewhere <= _ELSEWHERE * options.precision or rounds >= max(met_at, 20):
                break

    kind, fields = bounds.result()
    if model.remembers_labels:
        by_label = fields["alpha_vectors"].reshape(
            len(fields["alpha_actions"]), -1, len(model.states)
        )
        fields["alpha_vectors"] = frozen(by_label.transpose(1, 0, 2).copy())
        kind = LabelPolicy if model.horizon is None else kind
    policy = kind(model=model, solver="auto", **fields)
    lower = model.reported(policy.value())
    upper = max(bounds.upper, lower)  # they cross only by rounding
    stopped_by = "size_limit" if bounds.exhausted else "time_limit"
    seconds, lows, highs = np.array(history).T
    low, high = np.sort(
        model.reported(np.array([[lower, *lows], [upper, *highs]])), axis=0
    ).tolist()
    return dataclasses.replace(
        policy,
        lower=low[0],
        upper=high[0],
        stopped_by="precision" if upper - lower <= options.precision else stopped_by,
        iterations=rounds,
        trace={"seconds": seconds.tolist(), "lower": low[1:], "upper": high[1:]},
    )
