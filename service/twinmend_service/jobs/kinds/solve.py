"""The `solve` job."""

from typing import Any, Literal

from pydantic import BaseModel, PositiveFloat

import twinmend
from twinmend import Policy
from twinmend.policies.serialise import policy_id
from twinmend.solvers.mdp import solve_mdp
from twinmend.solvers.options import PRECISION, TIME_LIMIT
from twinmend.solvers.registry import value_of_information
from twinmend_service.jobs.task import Context, Outcome
from twinmend_service.wire import REQUEST


class SolveRequest(BaseModel):
    model_config = REQUEST

    solver: Literal["auto", "value_iteration", "pbvi", "qmdp"] = "auto"
    precision: PositiveFloat = PRECISION
    time_limit: PositiveFloat = TIME_LIMIT


def run(request: SolveRequest, context: Context) -> Outcome:
    policy = twinmend.solve(
        context.model,
        request.solver,
        precision=request.precision,
        time_limit=request.time_limit,
        progress=context.progress,
    )
    return Outcome({"policy": policy_id(policy)} | summary(policy), [policy])


def summary(policy: Policy) -> dict[str, Any]:
    model = policy.model
    mdp = solve_mdp(model)
    return {
        "solver": policy.solver,
        "value": policy.value(),
        "lower": policy.lower,
        "upper": policy.upper,
        "stopped_by": policy.stopped_by,
        "mdp_values": dict(zip(model.states, model.reported(mdp.values).tolist(), strict=True)),
        "value_of_information": value_of_information(policy),
        "solve_seconds": policy.solve_seconds,
    }
