"""The `sweep` job."""

from functools import partial
from typing import Annotated

from pydantic import Field

from twinmend.analysis.sensitivity import MAX_MODELS, TRAJECTORIES, SweepPlan
from twinmend.analysis.variations import Errors, Parameter
from twinmend.reports.sweep import sweep_report
from twinmend_service.jobs.task import Context, ControllersRequest, Outcome, Positive, Size


class SweepRequest(ControllersRequest):
    """Vary one parameter, solving again at each value, and say what changes."""

    parameter: Parameter
    values: Annotated[list[float], Field(max_length=MAX_MODELS, fail_fast=True)] | None = None
    """By default the paper's."""
    state: str | None = None
    """For `accuracy`: whose. By default the state that is classified worst."""
    errors: Errors = "proportional"
    """For `accuracy`: whether the errors keep their proportions or are spread evenly."""
    replicates: Positive | None = None
    """For `reward_noise`: draws at each value, by default 20."""
    trajectories: Positive = TRAJECTORIES
    """For each controller, value and replicate."""


def _plan(request: SweepRequest, context: Context) -> SweepPlan:
    controllers = None if request.controllers is None else request.resolved(context, None)
    options = request.model_dump(exclude={"model", "controllers"})
    return SweepPlan.of(context.model, controllers=controllers, **options)


def check(request: SweepRequest, context: Context) -> Size:
    plan = _plan(request, context)
    held = plan.experiment.trajectories * len(plan.experiment.controllers)
    return Size(len(plan.cases()) * plan.experiment.total_steps(context.model), held)


def run(request: SweepRequest, context: Context) -> Outcome:
    result = _plan(request, context).run(context.model, context.executor, context.progress)
    return Outcome(result, partial(sweep_report, result))
