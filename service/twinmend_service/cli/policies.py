"""`twinmend solve`, `twinmend train` and `twinmend convert`."""

from pathlib import Path
from typing import Annotated

import typer

import twinmend
from twinmend.model.loading import BUILTIN
from twinmend.simulation.training import RESOLUTION
from twinmend.simulation.world import Protocol
from twinmend.solvers.options import PRECISION, TIME_LIMIT
from twinmend_service.cli.running import (
    AsJson,
    CsvFolder,
    Discount,
    ModelPath,
    Output,
    ReportPath,
    Seed,
    check_writable,
    open_model,
    run_job,
)
from twinmend_service.jobs.kinds.solve import Solver
from twinmend_service.jobs.kinds.train import Learner
from twinmend_service.jobs.task import Context

PolicyPath = Annotated[
    Path | None,
    typer.Option("--output", "-o", dir_okay=False, help="Save the policy as .json or .alpha."),
]


def solve(
    model: ModelPath = BUILTIN,
    solver: Annotated[Solver, typer.Option(help="Only auto proves its bounds.")] = "auto",
    precision: Annotated[float, typer.Option(help="The gap at which auto stops.")] = PRECISION,
    time_limit: Annotated[float, typer.Option(help="Seconds.")] = TIME_LIMIT,
    discount: Discount = None,
    horizon: Annotated[int | None, typer.Option(help="End after this many decisions.")] = None,
    seed: Seed = 0,
    output: PolicyPath = None,
    as_json: AsJson = False,
    report: ReportPath = None,
    csv: CsvFolder = None,
) -> None:
    """Compute a model's policy."""
    check_writable(output)
    outcome = run_job(
        "solve",
        Context(open_model(model, discount=discount, horizon=horizon)),
        Output(as_json, report, csv),
        solver=solver,
        precision=precision,
        time_limit=time_limit,
        seed=seed,
    )
    if output:
        twinmend.save_policy(outcome.policies[0], output)


def train(
    model: ModelPath = BUILTIN,
    learner: Learner = "q_learning",
    protocol: Protocol = "per_step",
    episodes: Annotated[int | None, typer.Option(show_default="the paper's")] = None,
    horizon: Annotated[float | None, typer.Option(help="Seconds an episode.")] = None,
    learning_rate: Annotated[float | None, typer.Option(show_default="the paper's")] = None,
    resolution: Annotated[int, typer.Option(help="Of Q-learning's grid.")] = RESOLUTION,
    discount: Discount = None,
    seed: Seed = 0,
    output: PolicyPath = None,
    as_json: AsJson = False,
    report: ReportPath = None,
    csv: CsvFolder = None,
) -> None:
    """Learn a policy from simulated episodes."""
    check_writable(output)
    outcome = run_job(
        "train",
        Context(open_model(model, discount=discount)),
        Output(as_json, report, csv),
        learner=learner,
        protocol=protocol,
        episodes=episodes,
        horizon=horizon,
        learning_rate=learning_rate,
        resolution=resolution,
        seed=seed,
    )
    if output:
        twinmend.save_policy(outcome.policies[0], output)


def convert(
    model: ModelPath,
    output: Annotated[Path, typer.Argument(dir_okay=False, help="A .yaml, .json or .pomdp file.")],
    discount: Discount = None,
) -> None:
    """Check a model, and write it in another format."""
    twinmend.save_model(open_model(model, discount=discount), output)
