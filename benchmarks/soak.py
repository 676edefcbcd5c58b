"""Whether memory and the store level off under steady load, once history is at its limit."""

import argparse
import tempfile

import numpy as np
import uvloop

from benchmarks import traffic
from benchmarks.service import FLEET, megabytes
from tests.support.server import FROM_SCRATCH, Server

TWINS, HERTZ = 20, 50


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    minutes = parser.parse_args().minutes
    settings = {"api_keys": traffic.KEY, "history_limit": 2 * 60 * HERTZ}
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder, FROM_SCRATCH, **settings).start() as server,
    ):
        traffic.create_twins(server, FLEET[:TWINS])
        for minute in range(1, minutes + 1):
            latencies = uvloop.run(traffic.paced(server, traffic.step, TWINS, HERTZ, seconds=60))
            stored = sum(file.stat().st_size for file in server.database.parent.glob("*.db*"))
            print(
                f"minute {minute}: memory {megabytes(server):.1f} MB, store {stored / 1e6:.1f} MB, "
                f"p99 {1000 * np.percentile(latencies, 99):.1f} ms",
                flush=True,
            )


if __name__ == "__main__":
    main()
