"""The `calibrate` job."""

from functools import partial
from typing import ClassVar

from pydantic import PositiveFloat

import twinmend
from twinmend.calibration.calibrate import Method, check_request
from twinmend.calibration.counting import ActionTiming
from twinmend.reports.logs import calibration_report
from twinmend_service.jobs.kinds.logs import LogRequest, Name, Names
from twinmend_service.jobs.task import Context, ModelSource, Outcome, Positive, Size


class CalibrateRequest(LogRequest):
    """Estimate a model from a log. The result's `document` is ready to store."""

    model_key: ClassVar[str] = "base_model"

    base_model: ModelSource | None = None
    """Gives the names, the rewards and the unmeasured repairs. Without one they are assumed."""
    action_timing: ActionTiming | None = None
    """Whether a row's action was applied before or after it was observed. By default, whichever
    fits the log."""
    nominal: Name | None = None
    """The healthy state. By default one with a usual name, or else the commonest."""
    dt: PositiveFloat | None = None
    """Seconds a row."""
    method: Method | None = None
    """For features: `supervised` (the default with a truth column), or the paper's `hmm`."""
    differences: Names = []  # noqa: RUF012 - pydantic copies it
    """Features whose change from row to row is evidence too."""
    regimes: Positive | None = None
    """How many to find without a truth column; by default 4."""


def check(request: CalibrateRequest, _context: Context) -> Size:
    check_request(request.columns(), request.method, request.regimes)
    return Size()


def run(request: CalibrateRequest, context: Context) -> Outcome:
    result = twinmend.calibrate(
        request.files(context),
        base_model=context.given_model,
        progress=context.progress,
        **request.options("base_model"),
    )
    return Outcome(result, partial(calibration_report, result))
