"""The `replay` job."""

from functools import partial

import twinmend
from twinmend.calibration.counting import ActionTiming
from twinmend.calibration.replay import replay_columns
from twinmend.reports.logs import replay_report
from twinmend_service.jobs.kinds.logs import LogRequest
from twinmend_service.jobs.task import Context, ModelRequest, Outcome, Size
from twinmend_service.wire import Id


class ReplayRequest(ModelRequest, LogRequest):
    """Run a recorded log through a policy, and see what it would have advised and when."""

    policy: Id | None = None
    """A stored policy, with its own model. By default the active policy of `model`."""
    action_timing: ActionTiming | None = None
    """Whether a row's action was applied before or after it was observed. By default before,
    unless the truth column clearly speaks against it: then the log is refused."""

    def policy_ids(self) -> list[str]:
        return [self.policy] if self.policy else []


def check(request: ReplayRequest, context: Context) -> Size:
    model = context.policies[request.policy].model if request.policy else context.model
    replay_columns(model, request.columns())
    return Size()


def run(request: ReplayRequest, context: Context) -> Outcome:
    given = context.policies[request.policy] if request.policy else context.active_policy
    result = twinmend.replay(
        given or twinmend.solve(context.model, seed=request.seed),
        request.files(context),
        each=context.each_row,
        progress=context.progress,
        **request.options("model", "policy", "seed"),
    )
    return Outcome(result, partial(replay_report, result))
