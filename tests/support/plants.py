"""Simulated machines, and their logs as plants keep them."""

import csv
from datetime import datetime, timedelta

import numpy as np

START = datetime(2024, 1, 10)
HEADER = ["time", "machine", "state", "vib"]
STATES = ["Healthy", "Worn", "Failed"]
FLAGS = {"time": "time", "asset": "machine", "truth": "state", "features": ["vib"]}


def path_of(baseline, steps, rng):
    chances, states = np.cumsum(baseline, axis=1), [0]
    for draw in rng.random(steps - 1):
        states.append(int(chances[states[-1]].searchsorted(draw)))
    return states


def plant_rows(baseline=((0.98, 0.02), (0, 1)), machines=6, steps=100, seed=0, apart=3.0):
    """Hourly, machine after machine. Each state's `vib` is `apart` deviations above the last's."""
    rng = np.random.default_rng(seed)
    return [
        [START + timedelta(hours=hour), f"M{number}", STATES[state], round(vib, 3)]
        for number in range(machines)
        for hour, state in enumerate(path_of(baseline, steps, rng))
        for vib in [rng.normal(apart * state)]
    ]


def write(path, rows, header=HEADER, **form):
    with path.open("w", newline="") as file:
        csv.writer(file, **form).writerows([header, *rows] if header else rows)
    return path


def shuffled(rows):
    return [rows[n] for n in np.random.default_rng(0).permutation(len(rows))]


def baseline_of(result):
    return np.array(list(result.document["baseline"].values()))


def said(result):
    return " ".join(result.warnings)
