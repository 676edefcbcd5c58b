"""The kinds of job."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from twinmend import Calibration, Inspection, Replay, Simulation, Sweep
from twinmend.analysis.solution import Solution
from twinmend_service.jobs.kinds import (
    calibrate,
    inspect,
    learn,
    replay,
    simulate,
    solve,
    sweep,
    train,
)
from twinmend_service.jobs.task import Context, JobRequest, Outcome, Size


class Kind(NamedTuple):
    request: type[JobRequest]
    result: type
    check: Callable[[Any, Context], Size]  # quick; raises `InputError`
    run: Callable[[Any, Context], Outcome]
    in_chunks: bool = False  # whether it has any use for a cluster


KINDS: Mapping[str, Kind] = {
    "solve": Kind(solve.SolveRequest, Solution, solve.check, solve.run),
    "simulate": Kind(simulate.SimulateRequest, Simulation, simulate.check, simulate.run, True),
    "train": Kind(train.TrainRequest, train.Trained, train.check, train.run),
    "sweep": Kind(sweep.SweepRequest, Sweep, sweep.check, sweep.run, True),
    "inspect": Kind(inspect.InspectRequest, Inspection, inspect.check, inspect.run),
    "calibrate": Kind(calibrate.CalibrateRequest, Calibration, calibrate.check, calibrate.run),
    "replay": Kind(replay.ReplayRequest, Replay, replay.check, replay.run),
    "learn": Kind(learn.LearnRequest, learn.Learned, learn.check, learn.run),
}
