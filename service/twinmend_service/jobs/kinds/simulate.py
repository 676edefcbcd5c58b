"""The `simulate` job."""

from functools import partial
from typing import Annotated

from pydantic import Field

from twinmend.analysis.comparison import MAX_SAMPLES, TRAJECTORIES, Experiment
from twinmend.execution import part
from twinmend.reports.simulation import simulation_report
from twinmend_service.jobs.task import Context, ControllersRequest, Outcome, Positive, Size


class SimulateRequest(ControllersRequest):
    """Compare controllers on simulated twins. `pomdp` is the model's active policy."""

    trajectories: Positive = TRAJECTORIES
    """For each controller."""
    samples: Annotated[int, Field(ge=0, le=MAX_SAMPLES)] = 1
    """How many trajectories of each controller to return in full."""


def _experiment(request: SimulateRequest, context: Context) -> Experiment:
    controllers = request.resolved(context, context.active_policy)
    options = request.model_dump(exclude={"model", "controllers"})
    return Experiment.of(context.model, controllers, **options)


def check(request: SimulateRequest, context: Context) -> Size:
    experiment = _experiment(request, context)
    held = experiment.trajectories * len(experiment.controllers)
    return Size(experiment.total_steps(context.model), held)


def run(request: SimulateRequest, context: Context) -> Outcome:
    model, executor, progress = context.model, context.executor, context.progress
    asked = _experiment(request, context)
    ready = asked.prepared(model, executor, part(progress, 0, 0.1))
    result = ready.run(model, executor, part(progress, 0.1, 1))
    pairs = zip(asked.controllers, ready.controllers, strict=True)
    made = [after.policy for before, after in pairs if after.policy and not before.policy]
    return Outcome(result, partial(simulation_report, result), made)
