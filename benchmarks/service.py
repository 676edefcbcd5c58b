"""Start-up, the CPU cost of a durable step beside a bare echo, and latency at 50 Hz."""

import argparse
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import uvloop

from benchmarks import traffic
from tests.support.postgres import Postgres
from tests.support.server import FROM_SCRATCH, Server

FLEET = [f"t{number}" for number in range(1000)]


def echo_server(folder):
    return Server(folder, program=(sys.executable, Path(__file__).with_name("echo.py")))


def megabytes(server):
    return psutil.Process(server.process.pid).memory_info().rss / 1e6


def start_up(server):
    for occasion in ("first start", "restart"):
        if server.process:
            server.stop()
        began = time.perf_counter()
        server.start()
        print(
            f"{occasion}: ready in {time.perf_counter() - began:.1f} s, {megabytes(server):.0f} MB"
        )


def compare(name, rounds, measured, yardstick):
    """Alternate two measurements of microseconds, and print the medians."""
    pairs = [(measured(), yardstick()) for _ in range(rounds + 1)][1:]  # the first warms up
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    ratios = sorted(a / b for a, b in pairs)
    print(
        f"{name}: {ours:.1f} µs against {theirs:.0f} µs, ratio {statistics.median(ratios):.3f} "
        f"({ratios[0]:.3f} to {ratios[-1]:.3f})"
    )


def cost(server, request, count, connections, each=1, send=traffic.requests):
    """Return a function that measures the microseconds of CPU for each observation."""
    return lambda: (
        traffic.cpu_seconds(server, send(server, request, count, connections))
        / (count * each)
        * 1e6
    )


def latency(name, server, request, seconds):
    samples = uvloop.run(traffic.paced(server, request, twins=20, hertz=50, seconds=seconds))
    p50, p99, worst = np.percentile(samples, [50, 99, 100]) * 1000
    print(f"{name}, 20 twins at 50 Hz: p50 {p50:.2f} ms, p99 {p99:.2f} ms, worst {worst:.1f} ms")


def steps(server, echo, rounds):
    yardstick = cost(echo, traffic.echo, 4000, 20)
    compare("step, 20 connections", rounds, cost(server, traffic.step, 4000, 20), yardstick)
    alone = cost(server, traffic.step, 2000, 1), cost(echo, traffic.echo, 2000, 1)
    compare("step, 1 connection", rounds, *alone)
    stream = cost(server, traffic.step, 4000, 20, send=traffic.streamed)
    compare("streamed step, 20 connections", rounds, stream, yardstick)
    gateway = cost(server, traffic.step, 4000, 1, send=partial(traffic.streamed, ahead=20))
    compare("streamed step, 20 twins on 1 connection", rounds, gateway, yardstick)
    batch = cost(server, lambda _: traffic.batch(FLEET), 40, 1, each=len(FLEET))
    compare("observation in a batch of 1,000 twins", rounds, batch, yardstick)


def backlog(server, echo, rounds):
    """A batch of 10,000 for one twin in closed loop, beside one for as many twins."""
    twins = [f"t{number}" for number in range(10_000)]
    traffic.create_twins(server, twins)
    fleet = cost(server, lambda _: traffic.batch(twins), 4, 1, each=len(twins))
    compare("batch of 10,000 twins", rounds, fleet, cost(echo, traffic.echo, 4000, 20))
    for spacing in ("steps", "gaps", "elapsed", "time"):
        batch = partial(traffic.batch, [spacing] * len(twins), spacing)
        server.http.put(f"/v1/twins/{spacing}", json={}, headers=traffic.AUTHORIZATION)
        alone = cost(server, lambda _, batch=batch: batch(), 2, 1, each=len(twins))
        compare(f"batch of 10,000 for one twin, by {spacing}", rounds, alone, fleet)


def fleet_size(large, small, rounds):
    """`large` has 100,000 twins and `small` 100."""
    few = cost(small, traffic.step_among(100), 4000, 20)
    compare("100 busy of 100,000", rounds, cost(large, traffic.step_among(100), 4000, 20), few)
    compare("any of 100,000", rounds, cost(large, traffic.step_among(100_000), 4000, 20), few)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["steps", "backlog", "fleet", "latency"])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--sync", choices=["normal", "full"], default="normal")
    parser.add_argument("--postgres", action="store_true", help="start one, and use it")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres = options.postgres and stack.enter_context(Postgres())

        def service(name):
            store = {"database_url": postgres.new_database()} if postgres else {}
            settings = store | {"sync": options.sync, "api_keys": traffic.KEY}
            return stack.enter_context(Server(folder / name, FROM_SCRATCH, **settings))

        server = service("service")
        start_up(server)
        echo = stack.enter_context(echo_server(folder / "echo")).start()
        traffic.create_twins(server, FLEET)
        if "steps" in options.parts:
            steps(server, echo, options.rounds)
        if "latency" in options.parts:
            latency("step", server, traffic.step, seconds=10)
            latency("echo", echo, traffic.echo, seconds=10)
            job = {"trajectories": 1_000_000, "controllers": ["pomdp", "mdp"]}
            job = server.http.post("/v1/jobs/simulate", json=job, headers=traffic.AUTHORIZATION)
            url = job.raise_for_status().headers["Location"]
            latency("step while a job runs", server, traffic.step, seconds=10)
            server.http.post(f"{url}/cancel", headers=traffic.AUTHORIZATION)
        print(f"afterwards: {megabytes(server):.0f} MB")
        if "backlog" in options.parts:
            backlog(server, echo, options.rounds)
        if "fleet" in options.parts:
            small = service("small").start()
            traffic.create_twins(small, FLEET[:100])
            traffic.create_twins(server, [f"t{number}" for number in range(100_000)])
            fleet_size(server, small, options.rounds)
            print(f"with 100,000 twins: {megabytes(server):.0f} MB")


if __name__ == "__main__":
    main()
