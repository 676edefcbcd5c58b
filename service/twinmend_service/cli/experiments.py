"""`twinmend simulate`, `twinmend sweep` and `twinmend reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from threadpoolctl import threadpool_limits

import twinmend
from twinmend import InputError, Model, fields
from twinmend.analysis import comparison, sensitivity
from twinmend.analysis.variations import Errors, Parameter
from twinmend.controllers.registry import CONTROLLERS
from twinmend.errors import shown
from twinmend.model.loading import BUILTIN
from twinmend.model.syntax import parse_yaml
from twinmend.policies.serialise import policy_id
from twinmend.reproduction.experiments import run_experiments
from twinmend.reproduction.report import reproduction_report
from twinmend.simulation.world import Protocol
from twinmend_service.cli.running import (
    AsJson,
    CsvFolder,
    Discount,
    ModelPath,
    Output,
    ReportPath,
    Seed,
    Workers,
    executor_here,
    open_model,
    progress_bar,
    run_job,
    show,
)
from twinmend_service.jobs.task import Context

Controllers = Annotated[
    list[str] | None,
    typer.Option(
        "--controllers",
        "-c",
        help=f"Separated by commas, of: {', '.join(CONTROLLERS)}. Options follow colons, as in "
        "k_step:k=2:dwell=0. A .json or .alpha file is a saved policy.",
    ),
]
Horizon = Annotated[
    float | None, typer.Option(show_default="10 / (1 − discount) steps", help="Seconds.")
]
Trajectories = Annotated[int, typer.Option(help="For each controller.")]


def _controllers(given: list[str] | None, model: Model) -> tuple[list[Any] | None, Context]:
    """Return the request's `controllers`, and a context with the policies that they refer to."""
    entries: list[dict[str, Any]] = []
    policies = {}
    for text in (part.strip() for each in given or [] for part in each.split(",")):
        if text.lower().endswith((".json", ".alpha")):
            policy = twinmend.load_policy(text, model)
            policies[policy_id(policy)] = policy
            entries.append({"name": Path(text).stem, "policy": policy_id(policy)})
            continue
        name, *options = text.split(":")
        entries.append({"name": name})
        for option in options:
            key, equals, value = option.partition("=")
            if not equals:
                raise InputError(f"write an option as name=value, got {shown(option)}")
            entries[-1][key] = value if key == "title" else parse_yaml(value)
    return entries or None, Context(model, policies=policies)


def simulate(
    model: ModelPath = BUILTIN,
    controllers: Controllers = None,
    protocol: Protocol = "per_step",
    trajectories: Trajectories = comparison.TRAJECTORIES,
    horizon: Horizon = None,
    discount: Discount = None,
    samples: Annotated[int, typer.Option(help="Trajectories to keep in full.")] = 1,
    seed: Seed = 0,
    workers: Workers = None,
    as_json: AsJson = False,
    report: ReportPath = None,
    csv: CsvFolder = None,
) -> None:
    """Compare controllers on simulated twins."""
    entries, context = _controllers(controllers, open_model(model, discount=discount))
    run_job(
        "simulate",
        context,
        Output(as_json, report, csv),
        workers,
        protocol=protocol,
        trajectories=trajectories,
        horizon=horizon,
        samples=samples,
        seed=seed,
        controllers=entries,
    )


def sweep(
    parameter: Annotated[Parameter, typer.Option(help="What to vary.")],
    model: ModelPath = BUILTIN,
    values: Annotated[
        str | None, typer.Option(show_default="the paper's", help="Separated by commas.")
    ] = None,
    state: Annotated[
        str | None, typer.Option(show_default="the worst", help="Whose accuracy.")
    ] = None,
    errors: Annotated[Errors, typer.Option(help="How its errors are spread.")] = "proportional",
    replicates: Annotated[int | None, typer.Option(help="Draws of reward_noise.")] = None,
    controllers: Controllers = None,
    protocol: Protocol = "per_step",
    trajectories: Trajectories = sensitivity.TRAJECTORIES,
    horizon: Horizon = None,
    discount: Discount = None,
    seed: Seed = 0,
    workers: Workers = None,
    as_json: AsJson = False,
    report: ReportPath = None,
    csv: CsvFolder = None,
) -> None:
    """Vary one parameter of a model, and see what changes."""
    entries, context = _controllers(controllers, open_model(model, discount=discount))
    run_job(
        "sweep",
        context,
        Output(as_json, report, csv),
        workers,
        parameter=parameter,
        values=values and [fields.number(value, "--values") for value in values.split(",")],
        state=state,
        errors=errors,
        replicates=replicates,
        protocol=protocol,
        trajectories=trajectories,
        horizon=horizon,
        seed=seed,
        controllers=entries,
    )


def reproduce(
    output: Annotated[
        Path, typer.Option("--output", "-o", file_okay=False, help="The folder to write.")
    ] = Path("reproduction"),
    seed: Annotated[int, typer.Option(min=0)] = 0,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Make every figure and table of the paper again, beside its own figures."""
    output.mkdir(parents=True, exist_ok=True)
    threadpool_limits(1)
    with (
        progress_bar("reproduce") as progress,
        executor_here(workers) as pool,
    ):
        report = reproduction_report(run_experiments(seed, pool, progress))
    tables = {
        t.name: [dict(zip(t.columns, row, strict=True)) for row in t.rows] for t in report.tables
    }
    show(tables, report, Output(as_json, output / "index.html", output))
    if not as_json:
        print(f"The full report is {output / 'index.html'}")
