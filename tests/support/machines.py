"""Pumps whose sensors differ, repeat their errors, and follow the load."""

import numpy as np
import scipy.signal

import twinmend
from tests.support.plants import write

SENSORS = ["vib", "heat", "flow"]


def noise(rng, rows, columns=3, memory=0.6):
    """Autoregressive, with a variance of 1."""
    shocks = rng.normal(size=(rows + 200, columns)) * np.sqrt(1 - memory**2)
    return scipy.signal.lfilter([1], [1, -memory], shocks, axis=0)[200:]


def run(rng, healthy, faulty=0, fault="Worn", shift=(3, 0, 0), offsets=0.0, memory=0.6):
    """Return states, and `[row, sensor]` values."""
    values = noise(rng, healthy + faulty, len(shift), memory) + offsets * rng.normal(
        size=len(shift)
    )
    values[healthy:] += shift
    return ["Healthy"] * healthy + [fault] * faulty, values


def logged(path, runs, names=SENSORS):
    rows = [
        [f"P{number}", state, *("" if each != each else each for each in row.round(5).tolist())]
        for number, (states, values) in enumerate(runs)
        for state, row in zip(states, values, strict=True)
    ]
    return write(path, rows, ["pump", "state", *names])


def calibrated(path, runs, names=SENSORS, **options):
    options = {"truth": "state", "features": names} | options
    return twinmend.calibrate(logged(path, runs, names), asset="pump", **options)


def policy_of(calibration):
    return twinmend.solve(twinmend.load_model(calibration.document), precision=0.1, time_limit=2)


def replayed(policy, path, runs, names=SENSORS, **options):
    return twinmend.replay(policy, logged(path, runs, names), asset="pump", **options)


def alarms(replay):
    return np.array([row.action != "NoAction" for row in replay.advice])
