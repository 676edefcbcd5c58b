"""The time and the peak memory of `twinmend calibrate` on a log ten times as long as another."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

BLOCK = 100_000
ROUTES = {"labels": ["--label", "label"], "features": ["--features", "a,b,c"]}


def block():
    rng = np.random.default_rng(0)
    truth = np.repeat(rng.integers(2, size=BLOCK // 50), 50)
    labels = np.where(rng.random(BLOCK) < 0.9, truth, 1 - truth)
    features, names = rng.normal(truth[:, None], size=(BLOCK, 3)), ("ok", "worn")
    return "".join(
        f"{names[state]},{names[label]},{a:.4f},{b:.4f},{c:.4f}\n"
        for state, label, (a, b, c) in zip(truth, labels, features, strict=True)
    )


def main():
    rows = block()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        for blocks in (10, 100):
            with log.open("w") as file:
                file.writelines(["truth,label,a,b,c\n", *[rows] * blocks])
            for route, options in ROUTES.items():
                command = [sys.executable, "-m", "twinmend_service", "calibrate", log, "--json"]
                child = subprocess.Popen(
                    [*command, "--truth", "truth", *options], stdout=subprocess.DEVNULL
                )
                _, status, usage = os.wait4(child.pid, 0)
                assert status == 0
                seconds, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000
                print(f"{blocks * BLOCK:,} rows, {route}: {seconds:.0f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
