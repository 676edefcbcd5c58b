"""The time and the peak memory of `twinmend calibrate` on long logs, sorted and shuffled."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ASSETS = 100
ROUTES = {"labels": ["--label", "label"], "features": ["--features", "a,b,c"]}


def write_log(path, rows, shuffled, columns):
    """Each machine has a row a second, and may change its state every 50."""
    each, noise = rows // ASSETS, "round(worn::INT + 3 * random(), 4)"
    query = f"""
        SELECT time, pump, truth, {columns} FROM (SELECT
            TIMESTAMP '2024-01-01' + to_seconds(n % {each}) AS time, 'pump-' || n // {each} AS pump,
            if(worn, 'worn', 'ok') AS truth, if(worn = (random() < 0.9), 'worn', 'ok') AS label,
            {noise} AS a, {noise} AS b, {noise} AS c
        FROM (
            SELECT i * {7_000_003 if shuffled else 1} % {rows} AS n, hash(n // 50) % 2 = 0 AS worn
            FROM range({rows}) numbers(i)
        ))
    """
    # In a process of its own, since a child's peak memory starts from its parent's.
    program = "import duckdb, sys; duckdb.sql(sys.argv[1]).write_csv(sys.argv[2])"
    subprocess.run(
        [sys.executable, "-c", program, query, path], check=True, stdout=subprocess.DEVNULL
    )


def measured(title, log, options, checkout=None):
    command = [sys.executable, "-P", "-m", "twinmend_service", "calibrate", log, "--truth", "truth"]
    paths = os.pathsep.join(f"{checkout}/{part}" for part in ("core", "service"))
    began = time.perf_counter()
    child = subprocess.Popen(
        [*command, *options, "--json"],
        stdout=subprocess.DEVNULL,
        env=os.environ | ({"PYTHONPATH": paths} if checkout else {}),
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    clock, cpu = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
    print(
        f"{title}: {clock:.1f} s, {cpu:.1f} s of CPU, {usage.ru_maxrss / 1000:.0f} MB", flush=True
    )
    return clock, cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("routes", nargs="*", default=ROUTES, help="labels, features or both")
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--against", type=Path, help="a checkout, which is given the sorted rows")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        logs = Path(folder, "sorted.csv"), Path(folder, "shuffled.csv")
        for route in options.routes:
            for shuffled in (True, False)[: 1 + bool(options.against)]:
                write_log(logs[shuffled], options.rows, shuffled, ROUTES[route][1])
            keys, by_run = ["--time", "time", "--asset", "pump"], ["--episode", "pump"]
            ours = measured(f"{route}, shuffled", logs[1], [*ROUTES[route], *keys])
            if options.against:
                given = logs[0], [*ROUTES[route], *by_run], options.against
                theirs = measured(f"{route}, sorted, by the other checkout", *given)
                print(f"ratio: {theirs[0] / ours[0]:.1f}, in CPU {theirs[1] / ours[1]:.1f}")


if __name__ == "__main__":
    main()
