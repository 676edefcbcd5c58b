"""The latency of 20 live twins beside a greedy sender or reader, against theirs alone."""

import argparse
import itertools
import json
import multiprocessing
import os
import random
import statistics
import tempfile
from contextlib import ExitStack

import httpx
import numpy as np
import uvloop

from benchmarks import traffic
from tests.support.api import put_model
from tests.support.models import wearing_document
from tests.support.postgres import Postgres
from tests.support.server import Server

STATES = 500
MOST = 1_000_000 // STATES  # observations in a batch


def posting(observations):
    return "POST", "/v1/observations", json.dumps({"observations": observations})


def of_large(twin, **fields):
    return {"twin": twin, "model": "large", "label": "good", **fields}


def greedy():
    """By name, a request that is as large as the limits allow, to be sent again and again."""
    rng, small = random.Random(0), {"model": "arx-twin", "label": "Nominal"}
    return {
        "a batch of 10,000 twins": posting([small | {"twin": f"f{n}"} for n in range(10_000)]),
        "a batch of 2,000 twins": posting([small | {"twin": f"f{n}"} for n in range(2000)]),
        "a backlog of 10,000": posting([small | {"twin": "b", "elapsed": 7.7}] * 10_000),
        "a batch of large twins": posting([of_large(f"l{n}") for n in range(MOST)]),
        "a batch of 200 large twins": posting([of_large(f"l{n}") for n in range(200)]),
        "long gaps": posting([of_large("g", elapsed=rng.uniform(0, 1e13)) for _ in range(MOST)]),
        "batches that just fit a commit": posting([small | {"twin": f"f{n}"} for n in range(199)]),
        "history": ("GET", "/v1/twins/b/history?limit=10000", None),
        "a large twin's history": ("GET", "/v1/twins/h/history?limit=10000", None),
        "its CSV": ("GET", "/v1/twins/h/history.csv", None),
        "its summary": ("GET", "/v1/twins/h/summary?last=10000", None),
        "a list of twins": ("GET", "/v1/twins?limit=10000&order=attention", None),
    }


def _repeat(url, request, answered, count=10_000):
    os.nice(19)  # the two cores are for the server and the live twins
    method, path, body = request
    with httpx.Client(base_url=url, headers=traffic.AUTHORIZATION, timeout=600) as http:
        for _ in range(count):
            http.request(method, path, content=body).raise_for_status()
            answered.set()


def p99(server, hertz, seconds, request=None):
    """Beside a request, go on until it has been answered, since its end may be the worst."""

    def window():
        return uvloop.run(traffic.paced(server, traffic.step, 20, hertz, seconds))

    if request is None:
        return np.percentile(window(), 99)
    answered, latencies = multiprocessing.Event(), []
    sender = multiprocessing.Process(
        target=_repeat, args=(server.url, request, answered), daemon=True
    )
    sender.start()
    while not latencies or (not answered.is_set() and len(latencies) < 20 * hertz * 60):
        latencies += window()
        assert sender.is_alive(), "the greedy request was refused"
    sender.kill()
    return np.percentile(latencies, 99)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="words in the names of the cases to run")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--hertz", type=float, default=50)
    parser.add_argument("--postgres", action="store_true", help="start one, and use it")
    options, requests = parser.parse_args(), greedy()
    with ExitStack() as stack:
        settings = {"api_keys": traffic.KEY, "solve_time_limit": 1}
        if options.postgres:
            settings["database_url"] = stack.enter_context(Postgres()).new_database()
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        server = stack.enter_context(Server(folder, **settings)).start()
        server.http.headers.update(traffic.AUTHORIZATION)
        put_model(server.http, "large", wearing_document(STATES))
        traffic.create_twins(server, [f"t{n}" for n in range(20)])
        past = [posting([of_large("h")] * MOST)] * 5
        for method, path, body in [*itertools.islice(requests.values(), 4), *past]:
            server.http.request(method, path, content=body).raise_for_status()

        for name, request in requests.items():
            if options.only and not any(word in name for word in options.only):
                continue
            pairs = []
            for _ in range(options.rounds):
                alone = p99(server, options.hertz, options.seconds)
                pairs.append((p99(server, options.hertz, options.seconds, request), alone))
            crowded, alone = (1000 * statistics.median(each) for each in zip(*pairs, strict=True))
            ratio = statistics.median(a / b for a, b in pairs)
            print(
                f"{name}: p99 {crowded:.0f} ms against {alone:.0f} ms, ratio {ratio:.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
