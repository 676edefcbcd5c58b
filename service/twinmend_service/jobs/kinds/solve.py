"""The `solve` job."""

from functools import partial
from typing import Literal

from pydantic import PositiveFloat

import twinmend
from twinmend.analysis.solution import describe
from twinmend.reports.policy import policy_report
from twinmend.solvers.options import PRECISION, TIME_LIMIT
from twinmend_service.jobs.task import Context, ModelRequest, Outcome, Size

Solver = Literal["auto", "value_iteration", "pbvi", "qmdp"]


class SolveRequest(ModelRequest):
    """Compute a policy, and store it."""

    solver: Solver = "auto"
    precision: PositiveFloat = PRECISION
    """For `auto`: the gap between the bounds at which it stops."""
    time_limit: PositiveFloat = TIME_LIMIT
    """Seconds after which the solver returns its best policy so far."""


def check(request: SolveRequest, _context: Context) -> Size:
    return Size(seconds=request.time_limit)


def run(request: SolveRequest, context: Context) -> Outcome:
    options = request.model_dump(exclude={"model"})
    policy = twinmend.solve(context.model, **options, progress=context.progress)
    return Outcome(describe(policy), partial(policy_report, policy), [policy])
