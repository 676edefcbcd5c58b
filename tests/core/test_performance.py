"""Alarms, delays and reliability, counted by hand; and the parts that beliefs are scaled by."""

import numpy as np
import pytest

from tests.support.models import pump, write_csv
from twinmend import load_model, replay, solve
from twinmend.analysis.thresholds import thresholds
from twinmend.calibration.costs import needless_repair
from twinmend.calibration.performance import Alarms, Scoreboard
from twinmend.evidence.recurrence import recurrence

#        one episode          | another
TRUTH = "00011110000-0111" + "1100"
ALARM = "0100011100110000" + "0110"


@pytest.mark.parametrize("block", [1, 3, 20])
def test_alarms_are_counted_alike_however_the_log_is_cut(block):
    truth = np.array([-1 if each == "-" else int(each) for each in TRUTH])
    alarms, starts = np.array(list(ALARM)) == "1", np.isin(np.arange(20), [0, 16])
    beliefs = np.where(alarms[:, None], [0.25, 0.75], [0.995, 0.005])
    board = Scoreboard(load_model(pump()), 3600)
    for rows in (slice(start, start + block) for start in range(0, 20, block)):
        board.add(starts[rows], truth[rows], beliefs[rows], alarms[rows], truth[rows] == 1)
    result = board.result()
    assert result.model == Alarms(2, 2 * 24 / 10, 4 / 10, 3, 1, 1.5, 3 / 9, 6 / 16)
    assert (result.chart.f1, result.better_than_chart) == (1, False)
    assert (result.sure, result.sure_and_wrong) == (12 / 19, 6 / 12)
    assert [(e.belief, e.came_true, e.rows) for e in result.reliability] == [
        (0.75, 3 / 7, 7),
        (pytest.approx(0.995), 0.5, 12),
    ]
    assert result.log_loss == pytest.approx(-np.log(0.75**3 * 0.25**4 * (0.995 * 0.005) ** 6) / 19)
    assert result.confusion == {
        "Healthy": {"Healthy": 6, "Worn": 4},
        "Worn": {"Healthy": 6, "Worn": 3},
    }


@pytest.mark.parametrize("threshold", [0.3, 0.5, 0.9])
def test_the_solver_acts_from_the_belief_that_a_price_was_set_for(threshold):
    baseline, quality = np.array([[0.995, 0.005], [0.01, 0.99]]), np.array([[0.7, 0.3], [0.4, 0.6]])
    price = needless_repair(baseline, 0.8, quality, 0.99, threshold)
    rewards = {"Wait": [1, -1], "Replace": [-price, 0]}
    changes = {"baseline": baseline, "confusion": quality, "rewards": rewards, "discount": 0.99}
    policy = solve(load_model(pump(repairs={"Replace": {"Worn": 0.8}}, **changes)))
    assert thresholds(policy)["Worn"].belief == pytest.approx(threshold, abs=0.02)


def test_a_scaled_belief_is_platts_map_of_the_plain_one_and_a_repair_keeps_its_chance(tmp_path):
    power, weights = 0.4, np.array([2, 1])
    plain = load_model(pump())
    tempered = np.array(plain.confusion[0]) ** (1 / power)
    scaled = load_model(pump(belief_scaling={"power": power, "weights": {"Healthy": 2}}))
    labels, belief = ["Worn", "Worn", "Healthy", "Worn"], plain.initial_belief
    log = write_csv(tmp_path / "a.csv", ["label"], [[each] for each in labels])
    own = scaled.initial_belief
    for label, row in zip(labels, replay(solve(scaled), log, label="label").advice, strict=True):
        belief = plain.update(belief, likelihoods=tempered[:, plain.labels.index(label)])
        own, expected = scaled.update(own, label=label), weights * belief**power
        assert own == pytest.approx(expected / expected.sum())
        assert list(row.belief.values()) == pytest.approx(own)
    assert scaled.update([0, 1], "Replace") == pytest.approx(plain.update([0, 1], "Replace"))


def test_the_recurrence_equals_its_loop():
    rng, bounds = np.random.default_rng(0), np.array([0, 1, 38, 40, 167])
    decay, drive, start = rng.random((167, 2)), rng.normal(size=(167, 2)), rng.normal(size=(4, 2))
    expected = []
    for twin, value in enumerate(start):
        for row in range(*bounds[twin : twin + 2]):
            expected.append(value := decay[row] * value + drive[row])
    assert recurrence(decay, drive, start, bounds) == pytest.approx(np.array(expected))
