"""The CPU cost of a live step with 8 features, beside one with a label.

The model is the dearest kind: each twin has its own reference, and trees are among its classifiers.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import traffic
from benchmarks.service import FLEET, compare, cost
from tests.support.api import put_model
from tests.support.machines import calibrated, noise, run
from tests.support.server import FROM_SCRATCH, Server

NAMES = [f"x{number}" for number in range(8)]
HEALTHY_ROWS = 20


def document(folder):
    """A fault moves one feature either way, which only the trees can follow."""
    rng = np.random.default_rng(0)
    runs = [run(rng, 200, 100, shift=[1.5 * (-1) ** n, *[0] * 7], memory=0) for n in range(30)]
    found = calibrated(folder / "log.csv", runs, NAMES, healthy_rows=HEALTHY_ROWS).document
    assert "trees" in found["residuals"]
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    rows = itertools.cycle(noise(np.random.default_rng(1), 10_007, 8, 0).round(4).tolist())

    def reading():
        return {"model": "pump", "features": dict(zip(NAMES, next(rows), strict=True))}

    def step(number):
        return f"/v1/twins/f{number}/observations", reading()

    def batch(_):
        return "/v1/observations", {
            "observations": [{"twin": f"f{n}"} | reading() for n in range(1000)]
        }

    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), FROM_SCRATCH) as server:
        put_model(server.start().http, "pump", document(Path(folder)))
        traffic.create_twins(server, FLEET)
        cost(server, batch, HEALTHY_ROWS + 5, 1)()
        for connections in (1, 20):
            costs = (cost(server, each, 2000, connections) for each in (step, traffic.step))
            compare(f"step, {connections} connection(s)", rounds, *costs)
        costs = (
            cost(server, each, 20, 1, 1000) for each in (batch, lambda _: traffic.batch(FLEET))
        )
        compare("observation in a batch of 1,000 twins", rounds, *costs)


if __name__ == "__main__":
    main()
