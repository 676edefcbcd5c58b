"""Held-out beliefs, turned into the advice that a draft's policy would give, and scored."""

from collections.abc import Callable

import numpy as np

from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration.drafting import Draft
from twinmend.calibration.evidence.scoring import Scorer
from twinmend.calibration.performance import Scoreboard, chart_alarms, seconds_a_row
from twinmend.logs.log import Log
from twinmend.model.document import build_model
from twinmend.solvers.registry import solve

_PRECISION = 1e-3  # of the range of values
_SECONDS = 5.0

Alarming = Callable[[Floats, Indices], Flags]
"""From beliefs and their last labels."""


def alarming(draft: Draft) -> Alarming:
    """Assumed costs that were set for a threshold need no solve."""
    if draft.base is None and (acting := draft.acting) is not None:
        return lambda beliefs, _: acting.shares(beliefs, draft.axes.nominal) > acting.threshold
    model = build_model(draft.document())
    precision = _PRECISION * (float(np.ptp(model.rewards)) or 1) / (1 - model.discount)
    policy = solve(model, precision=precision, time_limit=_SECONDS)
    return lambda beliefs, labels: policy.choose(beliefs, labels).actions != model.idle


def scored(
    log: Log,
    draft: Draft,
    scorer: Scorer,
    beliefs: Floats,
    deviations: Floats | None,
    unscored: Flags | bool = False,
) -> Scoreboard:
    rows, labels, model = scorer.examples.rows, scorer.sequences.labels, scorer.model
    board = Scoreboard(model, seconds_a_row(log, model))
    truth = np.where(scorer.running | unscored, -1, rows.truth)
    alarms, chart = alarming(draft)(beliefs, labels), chart_alarms(model, deviations, labels)
    board.add(scorer.examples.resumed, truth, beliefs, alarms, chart)
    return board
