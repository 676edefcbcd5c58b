"""Public logs through the command line, with one set of defaults. It scores `replay`'s rows itself.

Give the folder that holds skab/, tep/ and turbofan/.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

SKAB_RUNS = [
    f"{kind}_{number}"
    for kind, numbers in (("valve1", range(16)), ("valve2", range(4)), ("other", range(1, 15)))
    for number in numbers
]
SKAB_FEATURES = (
    "Accelerometer1RMS,Accelerometer2RMS,Current,Pressure,Temperature,Thermocouple,Voltage,"
    "Volume Flow RateRMS"
)
SKAB_HEALTHY = 400
TEP_INVISIBLE = ("F3", "F9", "F15")
TRAINING_ENGINES, WORN_CYCLES = 35, 30


def twinmend(*arguments):
    command = [sys.executable, "-m", "twinmend_service", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def read(path, **options):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, **options))


def advised(training, testing, layout, *options):
    """Calibrate on some files, and return the rows of a replay of others, with no truth given."""
    with tempfile.TemporaryDirectory() as folder:
        model, advice = Path(folder, "model.json"), Path(folder, "advice.csv")
        twinmend("calibrate", *training, *layout, *options, "-o", model)
        twinmend("replay", *testing, *layout, "--model", model, "-o", advice)
        return read(advice)


def scores(rows, truth, healthy):
    """A true state that the model lacks stands for all but its first."""
    names = [column[2:-1] for column in rows[0] if column.startswith("P(")]
    beliefs = np.array([[float(row[f"P({name})"]) for name in names] for row in rows])
    alarms, faulty = np.array([row["Action"] != "NoAction" for row in rows]), truth != healthy
    right = truth[:, None] == names
    if not right.any(axis=1).all():
        right = faulty[:, None] == (np.arange(len(names)) > 0)
    hit, sure = right[np.arange(len(rows)), beliefs.argmax(axis=1)], beliefs.max(axis=1) > 0.99
    loss = -np.log(np.maximum((beliefs * right).sum(axis=1), 1e-6)).mean()
    said = (
        f"F1 {2 * (alarms & faulty).sum() / (alarms.sum() + faulty.sum()):.3f}, "
        f"FAR {100 * alarms[~faulty].mean():.1f}, log loss {loss:.3f}, "
        f"above 0.99 on {sure.mean():.1%} of rows and wrong on {(sure & ~hit).sum()} of "
        f"{sure.sum()}"
    )
    return said, alarms, hit


def skab_scores(data, rows):
    known = {run: read(data / "skab" / f"{run}.csv", delimiter=";") for run in SKAB_RUNS}
    rows = [row for row in rows if int(row["Line"]) - 1 > SKAB_HEALTHY]
    runs = np.array([Path(row["Asset"]).stem for row in rows])
    places = zip(runs, (int(row["Line"]) - 2 for row in rows), strict=True)
    truth = np.array([known[run][place]["anomaly"][0] for run, place in places])
    said, alarms, _ = scores(rows, truth, "0")
    missed = len(SKAB_RUNS) - len(set(runs[alarms & (truth == "1")]))
    return f"{said}, {missed} of {len(SKAB_RUNS)} faults missed"


def skab_advised(data, training, testing, *options):
    training, testing = ([data / "skab" / f"{run}.csv" for run in r] for r in (training, testing))
    layout = "--time", "datetime", "--features", SKAB_FEATURES
    return advised(training, testing, layout, "--healthy-rows", SKAB_HEALTHY, *options)


def skab_healthy(data):
    return skab_scores(data, skab_advised(data, SKAB_RUNS, SKAB_RUNS))


def skab_labelled(data):
    def fold(number):
        testing = SKAB_RUNS[number::5]
        training = [run for run in SKAB_RUNS if run not in testing]
        return skab_advised(data, training, testing, "--truth", "anomaly")

    with ThreadPoolExecutor(2) as pool:
        return skab_scores(data, [row for rows in pool.map(fold, range(5)) for row in rows])


def tennessee_eastman(data):
    training, testing = data / "tep" / "train.csv", data / "tep" / "test.csv"
    layout = "--episode", "run", "--features", ",".join(f"x{number}" for number in range(52))
    rows, known = advised([training], [testing], layout, "--truth", "truth"), read(testing)
    truth = np.array([known[int(row["Line"]) - 2]["truth"] for row in rows])
    said, alarms, hit = scores(rows, truth, "Normal")
    visible = ~np.isin(truth, ["Normal", *TEP_INVISIBLE])
    return f"{said}, {alarms[visible].mean():.1%} detected, {hit[visible].mean():.2%} named rightly"


def turbofan(data, *options):
    table = np.loadtxt(data / "turbofan" / "engines.txt")
    lives = {engine: table[table[:, 0] == engine, 1].max() for engine in set(table[:, 0])}
    worn = np.array([lives[engine] - cycle <= WORN_CYCLES for engine, cycle in table[:, :2]])
    truth, later = np.where(worn, "Worn", "Healthy"), table[:, 0] > TRAINING_ENGINES
    sensors = [f"s{number}" for number in range(1, 22)]
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "training.csv"), Path(folder, "testing.csv")
        for path, own in zip(files, (~later, later), strict=True):
            cells = zip(truth[own], table[own], strict=True)
            with path.open("w", newline="") as file:
                csv.writer(file).writerows(
                    [["truth", "engine", "cycle", *sensors]]
                    + [[state, int(row[0]), int(row[1]), *row[5:]] for state, row in cells]
                )
        layout = "--asset", "engine", "--time", "cycle", "--features", ",".join(sensors)
        rows = advised(files[:1], files[1:], layout, *options)
    return scores(rows, truth[later][[int(row["Line"]) - 2 for row in rows]], "Healthy")[0]


BENCHMARKS = {
    "skab-healthy": skab_healthy,
    "skab-labelled": skab_labelled,
    "tep": tennessee_eastman,
    "turbofan-truth": lambda data: turbofan(data, "--truth", "truth"),
    "turbofan-alone": lambda data: turbofan(data, "--run-to-failure").split(", log loss")[0],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=BENCHMARKS, help=", ".join(BENCHMARKS))
    options = parser.parse_args()
    for name in options.names:
        print(f"{name}: {BENCHMARKS[name](options.data)}", flush=True)


if __name__ == "__main__":
    main()
