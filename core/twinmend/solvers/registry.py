"""Solvers by name."""

import dataclasses
from collections.abc import Callable, Mapping

from twinmend.errors import InputError, shown
from twinmend.execution import Progress, unreported
from twinmend.model.model import Model
from twinmend.names import suggestion
from twinmend.policies.policy import Policy
from twinmend.solvers.mdp import qmdp, value_iteration
from twinmend.solvers.options import PRECISION, TIME_LIMIT, Options
from twinmend.solvers.pbvi import pbvi


def auto(model: Model, options: Options) -> Policy:
    with options.off_the_clock():  # SciPy is slow to import
        from twinmend.solvers.auto.solver import solve_between_bounds

    return solve_between_bounds(model, options)


SOLVERS: Mapping[str, Callable[[Model, Options], Policy]] = {
    "auto": auto,
    "value_iteration": value_iteration,
    "pbvi": pbvi,
    "qmdp": qmdp,
}


def solve(
    model: Model,
    solver: str = "auto",
    *,
    precision: float = PRECISION,
    time_limit: float = TIME_LIMIT,
    seed: int = 0,
    progress: Progress = unreported,
) -> Policy:
    """Compute a policy with `auto`, `value_iteration`, `pbvi` or `qmdp`.

    `auto` stops once its bounds are within `precision`. After `time_limit` seconds a solver
    returns its best policy so far. The policy's `stopped_by` says what ended the solve.
    """
    if solver not in SOLVERS:
        raise InputError(f"unknown solver {shown(solver)}; {suggestion(solver, list(SOLVERS))}")
    if model.horizon is not None and solver != "auto":
        raise InputError("only the solver `auto` takes a finite horizon")
    options = Options(precision, time_limit, seed, progress)
    policy = SOLVERS[solver](model.as_solved, options)
    return dataclasses.replace(policy, model=model, seed=seed, solve_seconds=options.seconds())
