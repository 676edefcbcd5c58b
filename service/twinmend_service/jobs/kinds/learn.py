"""The `learn` job."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from twinmend import InputError, Model
from twinmend.calibration import repairs
from twinmend.model.durations import HELD
from twinmend.reports.logs import repairs_report
from twinmend_service.jobs.task import Context, JobRequest, Outcome, Size
from twinmend_service.storage import records
from twinmend_service.storage.records import Record
from twinmend_service.wire import Id


class LearnRequest(JobRequest):
    """Estimate a model's repair probabilities from its twins' history, and propose a version.

    The proposal is solved like any version, but serves no twin until you activate it.
    """

    reads_history: ClassVar[bool] = True

    model: Id
    prior_weight: Annotated[float, Field(ge=0.1, le=1e6)] = repairs.PRIOR_WEIGHT
    """How many attempts the model's present figures count for."""


@dataclass(frozen=True)
class Learned:
    repairs: dict[str, dict[str, repairs.RepairEstimate]]
    steps: int
    document: dict[str, Any]
    """The model with the estimates."""
    proposed_version: int | None = None
    """The version that holds `document`."""


def check(_request: LearnRequest, context: Context) -> Size:
    repairs.named_repairs(context.model)
    if not context.history:
        raise InputError("no twin of this model has a history yet")
    return Size()


def run(request: LearnRequest, context: Context) -> Outcome:
    model = context.model
    twins = [[r for chunk in chunks for r in records.decode(chunk)] for chunks in context.history]
    seen = _experience(model, twins)
    found = repairs.learn_repairs(model, seen, request.prior_weight, context.progress)
    result = Learned(found, len(seen.actions), repairs.with_repairs(model, found))
    return Outcome(result, partial(repairs_report, found, result.steps))


def _experience(model: Model, twins: list[list[Record]]) -> repairs.Experience:
    """Keep the records that come one step after another; a gap starts anew from its belief."""
    pairs: list[tuple[Record, Record]] = []
    starts = []
    for history in twins:
        for before, record in itertools.pairwise(history):
            if _one_step(model, before, record):
                starts.append(not pairs or pairs[-1][1] is not before)
                pairs.append((before, record))
    if not pairs:
        raise InputError("the history holds no observations one step apart")
    return repairs.Experience(
        actions=np.array([r.applied if r.running_for is None else HELD for _, r in pairs]),
        evidence=_evidence(model, pairs),
        repeats=np.array(
            [-1 if None in (a.label, b.label) else int(a.label == b.label) for a, b in pairs]
        ),
        starts=np.array(starts),
        priors=np.array([before.belief for before, _ in pairs]),
    )


def _one_step(model: Model, before: Record, record: Record) -> bool:
    if record.elapsed is not None and record.step > before.step:
        return record.applied in model.durations or round(record.elapsed / model.dt, 0) == 1
    return record.step == before.step + 1


def _evidence(model: Model, pairs: list[tuple[Record, Record]]) -> Any:
    evidence = np.ones((len(pairs), len(model.states)))
    measured = []
    for row, (_, record) in enumerate(pairs):
        if record.label is not None:
            evidence[row] = model.confusion[record.applied, :, record.label]
        elif record.likelihoods is not None:
            evidence[row] = np.array(record.likelihoods) / (max(record.likelihoods) or 1)
        elif record.features is not None:
            measured.append(row)
    if measured and (emissions := model.emissions) is not None:
        nothing = [None] * len(emissions.features)
        before, now = (
            np.array([pairs[row][side].features or nothing for row in measured], dtype=np.float64)
            for side in (0, 1)
        )
        evidence[measured] = np.nan_to_num(
            emissions.likelihoods(emissions.channels(now, before)), nan=1
        )
    return evidence
