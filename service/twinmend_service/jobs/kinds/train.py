"""The `train` job."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from pydantic import PositiveFloat

import twinmend
from twinmend.analysis.solution import Solution, describe
from twinmend.reports.policy import policy_report
from twinmend.simulation.training import RESOLUTION, Training
from twinmend.simulation.world import Protocol
from twinmend_service.jobs.task import Context, ModelRequest, Outcome, Positive, Size

Learner = Literal["q_learning", "reinforce"]


class TrainRequest(ModelRequest):
    """Learn a policy from simulated episodes, and store it. The defaults are the paper's."""

    learner: Learner = "q_learning"
    protocol: Protocol = "per_step"
    episodes: Positive | None = None
    """By default 5,000 for `q_learning` and 10,000 for `reinforce`."""
    horizon: PositiveFloat | None = None
    """Seconds an episode. By default 7.5 / (1 − discount) steps."""
    learning_rate: PositiveFloat | None = None
    """By default 0.1 for `q_learning` and 0.001 for `reinforce`."""
    resolution: Positive = RESOLUTION
    """For `q_learning`: its grid of beliefs has spacing 1 / resolution."""


@dataclass(frozen=True)
class Trained(Solution):
    learning_curve: dict[str, list[float]]
    """The `mean_return` of the episodes up to each `episode`, since the one before."""


def check(request: TrainRequest, context: Context) -> Size:
    training = Training.of(context.model, **request.model_dump(exclude={"model", "seed"}))
    return Size(steps=training.episodes * training.steps)


def run(request: TrainRequest, context: Context) -> Outcome:
    options = request.model_dump(exclude={"model"})
    policy = twinmend.train(context.model, **options, progress=context.progress)
    result = Trained(**vars(describe(policy)), learning_curve=dict(policy.trace))
    return Outcome(result, partial(policy_report, policy), [policy])
