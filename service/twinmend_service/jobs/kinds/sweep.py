"""The `sweep` job."""

from functools import partial

import twinmend
from twinmend.analysis.sensitivity import SweepPlan
from twinmend.reports.sweep import sweep_report
from twinmend_service.jobs.options import with_options_of
from twinmend_service.jobs.task import Context, ControllersRequest, Outcome, Size


@with_options_of(twinmend.sweep)
class SweepRequest(ControllersRequest):
    """Vary one parameter, solving again at each value, and say what changes."""


def _plan(request: SweepRequest, context: Context) -> SweepPlan:
    controllers = None if request.controllers is None else request.resolved(context, None)
    return SweepPlan.of(context.model, controllers=controllers, **request.options())


def check(request: SweepRequest, context: Context) -> Size:
    plan = _plan(request, context)
    kept = plan.experiment.trajectories * len(plan.experiment.controllers)
    return Size(len(plan.cases()) * plan.experiment.total_steps(context.model), kept)


def run(request: SweepRequest, context: Context) -> Outcome:
    result = _plan(request, context).run(context.model, context.executor, context.progress)
    return Outcome(result, partial(sweep_report, result))
