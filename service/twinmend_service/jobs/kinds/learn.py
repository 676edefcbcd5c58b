"""The `learn` job."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from twinmend import InputError, Model
from twinmend.calibration import repairs
from twinmend.filtering.readings import Memory, Twins
from twinmend.reports.logs import repairs_report
from twinmend_service.jobs.options import with_options_of
from twinmend_service.jobs.task import Context, JobRequest, Outcome, Size
from twinmend_service.storage import records
from twinmend_service.storage.records import Record
from twinmend_service.wire import Id


@with_options_of(repairs.learn_repairs)
class LearnRequest(JobRequest):
    """Estimate a model's repair probabilities from its twins' history, and propose a version.

    The proposal is solved like any version, but serves no twin until you activate it.
    """

    reads_history: ClassVar[bool] = True

    model: Id


@dataclass(frozen=True)
class Learned:
    repairs: dict[str, dict[str, repairs.RepairEstimate]]
    """By action and fault, the chance of repair."""
    steps: int
    """How many stored observations were read."""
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
    runs = [run for chunks in context.history for run in _records(chunks)]
    if model.healthy_rows:
        runs = [part for run in runs for part in _from_references(run, model)]
    twins = _twins(runs)
    found = repairs.learn_repairs(model, twins, **request.options(), progress=context.progress)
    result = Learned(found, len(twins.readings), repairs.with_repairs(model, found))
    return Outcome(result, partial(repairs_report, found, result.steps))


def _records(chunks: Sequence[bytes]) -> Iterator[list[Record]]:
    """Yield runs of records. A task of schema 0002 may have several episodes in one list."""
    stored = [record for chunk in chunks for record in records.decode(chunk)]
    cuts = [n for n, (a, b) in enumerate(itertools.pairwise(stored), 1) if b.step <= a.step]
    return (stored[start:end] for start, end in itertools.pairwise([0, *cuts, len(stored)]))


def _from_references(run: list[Record], model: Model) -> Iterator[list[Record]]:
    """Cut a run where it took a new reference. Where that is gone from the history, begin with
    as many readings that the twin took for healthy."""
    cuts = [n for n in range(1, len(run)) if run[n].warming_up and not run[n - 1].warming_up]
    for start, end in itertools.pairwise([0, *cuts, len(run)]):
        healthy = 0
        for row in range(start, end):
            fit = run[row].warming_up or run[row].belief[model.nominal] > 0.5
            if (healthy := (healthy + 1) * fit) == model.healthy_rows:
                yield run[row + 1 - healthy : end]
                break


def _twins(runs: list[list[Record]]) -> Twins:
    """A run begins with its episode or, if that is gone, from the belief of its first record."""
    beliefs, memories, readings, lengths = [], [], [], []
    for run in filter(None, runs):
        first, kept = run[0], run if run[0].prior else run[1:]
        if kept:
            beliefs.append(first.prior or first.belief)
            memories.append(Memory() if first.prior else first.memory())
            readings += [record.reading() for record in kept]
            lengths.append(len(kept))
    if not readings:
        raise InputError("the history holds no twin with two observations")
    return Twins(np.array(beliefs), memories, readings, lengths)
