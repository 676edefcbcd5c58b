"""The misfit flag for features: written by hand, or calibrated by either method."""

import numpy as np
import pytest

from tests.support.machines import SENSORS, calibrated, noise, run
from tests.support.models import pump
from twinmend import Tracker, load_model

LEVELS = np.array([0, 60, 8])
FAULTS = {
    "frozen": (lambda values: np.where([0, 1, 0], values[0], values), "heat", "frozen"),
    "all frozen": (lambda values: values[0] + 0 * values, "vib", "frozen"),
    "raised by 100": (lambda values: values + np.array([0, 100, 0]), "heat", "high"),
    "lowered by 5": (lambda values: values - np.array([0, 0, 5]), "flow", "low"),
    "in Fahrenheit": (lambda values: values * [1, 1.8, 1] + [0, 32, 0], "heat", "high"),
    "in thousandths": (lambda values: values * [1000, 1, 1], "vib", None),
    "in thousands": (lambda values: values * [0.001, 1, 1], "vib", "quiet"),
}


@pytest.fixture(scope="module", params=["by hand", "supervised", "auto"])
def model(request, tmp_path_factory):
    if request.param == "by hand":
        means = [LEVELS.tolist(), [3, 60, 8]]
        emissions = {"features": SENSORS, "means": means, "covariances": [[1] * 3] * 2}
        return load_model(pump(emissions=emissions))
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("sensors") / "a.csv"
    runs = [run(rng, 200, 50) for _ in range(4)]
    runs = [(states, values + LEVELS) for states, values in runs]
    return load_model(calibrated(path, runs, method=request.param).document)


def flags(tracker, values):
    return [(tracker.update(features=each), tracker.misfit)[1] for each in values]


def test_the_flag_rises_for_a_faulty_sensor_names_it_and_falls_again(model):
    rng, tracker = np.random.default_rng(1), Tracker(model)
    for fault, (change, name, sign) in FAULTS.items():
        assert not flags(tracker, noise(rng, 150) + LEVELS)[-1], fault
        assert flags(tracker, change(noise(rng, 70) + LEVELS))[-1], fault
        assert tracker.channels[0].name == name, fault
        assert sign in (None, tracker.channels[0].sign), fault


def test_it_stays_down_through_a_known_fault_and_single_spikes(model):
    _, values = run(np.random.default_rng(2), 700, 300)
    values[::97, 2] = 40
    assert not any(flags(Tracker(model), values + LEVELS))
