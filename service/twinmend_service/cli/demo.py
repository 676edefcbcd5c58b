"""`twinmend demo`."""

import itertools
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer
from threadpoolctl import threadpool_limits

import twinmend
from twinmend.model.loading import BUILTIN
from twinmend.testbed.episodes import BEST_FEATURES, FEATURES, Episode, Schedule, write_log
from twinmend.testbed.pipelines import Evidence, Pipeline, pipeline, trained_classifier
from twinmend.testbed.twin import DT, STEPS
from twinmend_service.cli.running import check_writable
from twinmend_service.errors import StartupError

if TYPE_CHECKING:
    from twinmend_client import Client, Observation

_TRAINING_TWINS = 12  # enough to show, and soon calibrated


def demo(
    url: Annotated[str | None, typer.Option(help="A server; by default it starts its own.")] = None,
    twins: Annotated[int, typer.Option(min=1, max=2000)] = 12,
    seconds: Annotated[float, typer.Option(min=DT, help="Of simulated time.")] = 20,
    evidence: Annotated[Evidence, typer.Option(help="What the twins post.")] = "features",
    schedule: Annotated[Schedule, typer.Option(help="How faults come.")] = "random",
    fast: Annotated[bool, typer.Option("--fast", help="Do not keep to real time.")] = False,
    log: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Only write a sample log to this CSV file.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Run a fleet of the six-module reference twin against a live server."""
    import twinmend_client

    threadpool_limits(1)
    if log is not None:
        check_writable(log)
        new_classifier = trained_classifier()
        write_log(log, twinmend.load_model(BUILTIN), twins, seed, schedule, new_classifier())
        print(f"Wrote {twins * STEPS:,} rows to {log}")
        return
    with ExitStack() as stack:
        url = url or stack.enter_context(_own_server())
        client = stack.enter_context(twinmend_client.Client(url, retry_for=10))
        try:
            client.wait_until_ready()
            print("Calibrating a model from a recorded log of the twins…", flush=True)
            chosen, name = pipeline(evidence, schedule, _TRAINING_TWINS), f"demo-{evidence}"
            client.put_model(name, chosen.document)
            print(f"Running {twins} twins. Watch them at {url}/", flush=True)
            _drive(client, name, chosen, twins, round(seconds / DT), schedule, seed, fast)
        except twinmend_client.TwinmendError as error:
            raise StartupError(str(error)) from None


@contextmanager
def _own_server() -> Iterator[str]:
    """Serve from a temporary folder, on the usual port if it is free."""
    port = 0
    with suppress(OSError), socket.create_server(("127.0.0.1", 8000)):
        port = 8000
    environment = {k: v for k, v in os.environ.items() if not k.startswith("TWINMEND_")}
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as output:
        command = [sys.executable, "-P", "-m", "twinmend_service", "serve"]
        arguments = ["--port", str(port), "--data-dir", folder]
        server = subprocess.Popen([*command, *arguments], env=environment, stderr=output)
        try:
            while not (
                found := re.search(r"serving on (http://[\d.:]+)", Path(output.name).read_text())
            ):
                if server.poll() is not None:
                    raise StartupError(f"the server did not start: {Path(output.name).read_text()}")
                time.sleep(0.05)
            yield found[1]
        finally:
            server.terminate()
            server.wait()


def _drive(
    client: "Client",
    name: str,
    chosen: Pipeline,
    twins: int,
    steps: int,
    schedule: Schedule,
    seed: int,
    fast: bool,
) -> None:
    world = twinmend.load_model(BUILTIN)
    ids = [f"{name}-{number + 1}" for number in range(twins)]
    for twin_id in ids:
        client.twin(twin_id, model=name).reset()
    actions, returns = np.full(twins, world.idle), np.zeros(twins)
    nominal, advised, began = 0.0, Counter[str](), time.monotonic()
    for step in range(steps):
        if step % STEPS == 0:
            episode = Episode(world, twins, seed + step // STEPS, schedule)
            classify = chosen.new_classifier() if chosen.new_classifier else None
        returns += world.discount**step * world.rewards[actions, episode.states]
        features = episode.step(actions)
        observations: list[Observation] = [{"twin": twin_id} for twin_id in ids]
        labels = classify(features) if classify else itertools.repeat(0)
        for observation, row, label in zip(observations, features.tolist(), labels, strict=False):
            if classify:
                observation["label"] = world.states[label]
            else:
                observation["features"] = {f: row[FEATURES.index(f)] for f in BEST_FEATURES}
        for twin, result in enumerate(client.observe_many(observations)):
            if isinstance(result, Exception):
                raise result
            action = world.actions.find(result.action)
            if action not in (world.idle, actions[twin]) and not fast:
                truth = world.states[episode.states[twin]]
                print(f"{step * DT:6.2f} s  {ids[twin]}: {result.action} (truly {truth})")
            actions[twin] = action
            advised[result.action] += 1
        nominal += float((episode.states == world.nominal).mean()) / steps
        time.sleep(0 if fast else max(began + (step + 1) * DT - time.monotonic(), 0))
    interventions = advised.total() - advised[world.idle_action]
    print(
        f"{advised.total():,} decisions, {interventions:,} of them interventions. The twins were "
        f"nominal {nominal:.1%} of the time, with a mean return of {returns.mean():.1f}."
    )
