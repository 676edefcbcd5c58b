"""Start-up, the CPU cost of a durable step beside a bare echo, and latency at 50 Hz."""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import uvloop

from benchmarks import traffic
from tests.support.server import Server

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


def cost(server, request, count, connections, each=1):
    """Return a function that measures the microseconds of CPU for each observation."""
    return lambda: (
        traffic.cpu_seconds(server, traffic.requests(server, request, count, connections))
        / (count * each)
        * 1e6
    )


def latency(name, server, request, seconds):
    samples = uvloop.run(traffic.paced(server, request, twins=20, hertz=50, seconds=seconds))
    p50, p99, worst = np.percentile(samples, [50, 99, 100]) * 1000
    print(f"{name}, 20 twins at 50 Hz: p50 {p50:.2f} ms, p99 {p99:.2f} ms, worst {worst:.1f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--sync", choices=["normal", "full"], default="normal")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder, "service"), sync=options.sync) as server,
        echo_server(Path(folder, "echo")) as echo,
    ):
        start_up(server)
        echo.start()
        traffic.create_twins(server, FLEET)
        for connections in (1, 20):
            compare(
                f"step, {connections} connection(s)",
                options.rounds,
                cost(server, traffic.step, 4000, connections),
                cost(echo, traffic.echo, 4000, connections),
            )
        compare(
            "observation in a batch of 1,000 twins",
            options.rounds,
            cost(server, lambda _: traffic.batch(FLEET), 60, 1, each=len(FLEET)),
            cost(echo, traffic.echo, 4000, 20),
        )
        latency("step", server, traffic.step, seconds=20)
        latency("echo", echo, traffic.echo, seconds=20)
        print(f"afterwards: {megabytes(server):.0f} MB")


if __name__ == "__main__":
    main()
