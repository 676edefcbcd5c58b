"""Models from healthy data alone: an unknown fault, each asset's reference, and the conditions."""

import numpy as np
import pytest

import twinmend
from tests.support.machines import SENSORS, alarms, calibrated, noise, policy_of, replayed, run
from tests.support.plants import said
from twinmend import InputError, Tracker, load_model

N = 120


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Assets that differ by 20 standard deviations. What follows their first rows is faulty."""
    rng = np.random.default_rng(0)
    runs = [run(rng, N, 40, offsets=20) for _ in range(8)]
    return calibrated(tmp_path_factory.mktemp("fleet") / "a.csv", runs, truth=None, healthy_rows=N)


@pytest.fixture(scope="module")
def policy(fleet):
    return policy_of(fleet)


def test_a_new_asset_is_measured_against_its_own_first_rows(policy, tmp_path):
    rng = np.random.default_rng(1)
    runs = [run(rng, N + 200, 60, "Unknown", (0, -5, 0), offsets=50) for _ in range(5)]
    result = replayed(policy, tmp_path / "b.csv", runs, truth="state")
    assert policy.model.states == ("Healthy", "Unknown")
    assert [row.warming_up for row in result.advice] == ([True] * N + [False] * 260) * 5
    scores = result.performance
    assert (scores.healthy_rows, scores.model.missed) == (1000, 0)
    assert scores.model.false_alarm_rate < 0.01 < 0.8 < scores.model.detected
    assert scores.sure == 0  # with no fault to calibrate on
    [channel] = next(row for row in result.changes if row.action != "NoAction").channels[:1]
    assert (channel.name, channel.sign) == ("heat", "low")


def test_rows_after_the_reference_play_no_part_without_a_truth(fleet, tmp_path):
    rng = np.random.default_rng(0)
    runs = [run(rng, N, 40, offsets=20) for _ in range(8)]
    cut = [(states[:N], values[:N]) for states, values in runs]
    assert (
        calibrated(tmp_path / "a.csv", cut, truth=None, healthy_rows=N).document == fleet.document
    )


def test_more_noise_and_a_broken_correlation_are_faults_too(tmp_path):
    rng = np.random.default_rng(2)

    def together(rows, correlation):
        first, own, third = noise(rng, rows).T
        second = correlation * first + np.sqrt(1 - correlation**2) * own
        return np.column_stack([first, second, third])

    policy = policy_of(calibrated(tmp_path / "a.csv", [(["Healthy"] * 1500, together(1500, 0.98))]))
    for faulty in (together(100, 0.3), together(100, 0.98) * [1, 1, 3]):
        runs = [([""] * 300, np.vstack([together(200, 0.98), faulty]))]
        found = alarms(replayed(policy, tmp_path / "b.csv", runs))
        assert found[:200].mean() < 0.02 < 0.7 < found[200:].mean()


@pytest.mark.parametrize("rate", [0.05, 0.005])
def test_the_chosen_false_alarm_rate_holds_on_new_data_with_heavy_tails(tmp_path, rate):
    rng = np.random.default_rng(3)

    def bursty():
        return ["Healthy"] * 1000, noise(rng, 1000) * np.exp(0.7 * noise(rng, 1000, 1, 0.97))

    result = calibrated(tmp_path / "a.csv", [bursty() for _ in range(12)], false_alarm_rate=rate)
    later = replayed(policy_of(result), tmp_path / "b.csv", [bursty() for _ in range(30)])
    assert result.performance.model.false_alarm_rate <= rate
    assert rate / 10 < 1 - later.actions["NoAction"] / later.rows < 1.5 * rate
    assert ("too few to confirm" in said(result)) == (rate < 0.01)


def test_one_wild_value_is_no_fault_and_does_not_spoil_a_reference(policy, tmp_path):
    states, values = run(np.random.default_rng(4), N + 200, 30, shift=(6, 0, 0))
    values[[0, 50, N + 100], 0] = 1e7, -1e30, 5e3
    result = replayed(policy, tmp_path / "b.csv", [(states, values)])
    assert not alarms(result)[: N + 200].any()
    assert alarms(result)[-20:].all()


def test_a_reference_can_be_taken_again_and_needs_a_memory(policy):
    tracker, rng = Tracker(policy.model), np.random.default_rng(5)

    def follow(level, rows):
        for values in noise(rng, rows) + level:
            tracker.update(features=values)
        return tracker.warming_up, policy.action(tracker.belief)

    assert [follow(0, N), follow(0, 1)] == [(True, "NoAction"), (False, "NoAction")]
    assert follow(9, 20) == (False, "Repair Unknown")
    tracker.retake_reference()
    assert (tracker.misfit, follow(9, N), tracker.misfit) == (True, (True, "NoAction"), False)
    assert follow(9, 50) == (False, "NoAction")
    with pytest.raises(InputError, match="Tracker"):
        policy.model.update([1, 0], features=[0, 0, 0])


def turbine(rng, rows, uneven):
    wind = 8 + 5 * np.tanh(noise(rng, rows, 1, 0.95)[:, 0])
    curve = 1000 / (1 + np.exp(8 - wind))
    return ["Healthy"] * rows, np.column_stack(
        [curve + (2 + curve / 30 if uneven else 20) * rng.normal(size=rows), wind]
    )


@pytest.mark.parametrize("truth", ["state", None])
def test_a_power_curve_and_its_noise_follow_the_wind(tmp_path, truth):
    rng, names = np.random.default_rng(6), ["power", "wind"]
    states, values = turbine(rng, 1500, truth)  # without one, uneven noise would be a regime
    options = {"truth": truth, "features": names[:1], "conditions": names[1:]}
    result = calibrated(tmp_path / "a.csv", [(states, values)], names, **options)
    assert result.document["states"] == ["Healthy", "Unknown"]
    policy, (states, values) = policy_of(result), turbine(rng, 600, truth)
    values[500:, 0] -= 100
    found = alarms(replayed(policy, tmp_path / "b.csv", [(states, values)], names))
    assert found[:500].mean() < 0.05 < 0.8 < found[500:].mean()

    tracker = Tracker(policy.model)
    for power in rng.normal(size=12):  # a storm, in which it has cut out
        tracker.update(features={"power": power, "wind": 30 + power})
    assert (tracker.misfit, policy.action(tracker.belief)) == (True, "NoAction")
    assert (tracker.channels[0].name, tracker.channels[0].sign) == ("wind", "out_of_range")


def test_a_large_shift_raises_an_alarm_within_three_rows(tmp_path):
    rng, names = np.random.default_rng(7), ["vib"]
    result = calibrated(tmp_path / "a.csv", [run(rng, 300, shift=[0], memory=0)], names)
    later = replayed(
        policy_of(result), tmp_path / "b.csv", [run(rng, 20, 50, "", [30], 0, 0)], names
    )
    assert 20 <= alarms(later).argmax() <= 22
    assert "not known" in twinmend.report(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"healthy_rows": 2}, "healthy_rows: 2 is below 5"),
        ({"healthy_rows": 5000}, "longer than the runs"),
        ({"healthy_rows": 50, "method": "supervised"}, "with the `method` auto"),
        ({"healthy_rows": 50, "truth": None, "regimes": 2}, "not `regimes`"),
        ({"false_alarm_rate": 0.01, "truth": None}, "needs a `truth`, or `healthy_rows`"),
        ({"false_alarm_rate": 5}, "above 0.5"),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        calibrated(tmp_path / "a.csv", [run(np.random.default_rng(0), 100)], **options)


def test_a_model_survives_its_files(fleet, tmp_path):
    model = load_model(fleet.document)
    twinmend.save_model(model, tmp_path / "model.yaml")
    assert load_model(tmp_path / "model.yaml").fingerprint == model.fingerprint
    assert list(model.feature_names) == SENSORS


def test_a_slow_but_steady_feature_and_a_still_one_are_watched(tmp_path):
    rng, names = np.random.default_rng(8), ["vib", "heat", "leak", "creep"]

    def pump(healthy, faulty=0, shift=(0, 0)):
        states, values = run(rng, healthy, faulty, "Hot", shift, memory=0.9)
        return states, np.column_stack(
            [values, np.zeros(len(values)), values[:, 0] + np.arange(len(values))]
        )

    runs, options = [pump(100) for _ in range(8)], {"truth": None, "healthy_rows": 100}
    assert calibrated(tmp_path / "a.csv", runs, names, keep=["creep"], **options).dropped == {}
    result = calibrated(tmp_path / "a.csv", runs, names, **options)
    assert list(result.dropped) == ["creep"]
    later = [pump(600, 50, (0, 9)), pump(600, 50)]
    later[1][1][600:, 2] = 1
    replay = replayed(policy_of(result), tmp_path / "b.csv", later, names, truth="state")
    assert (replay.performance.model.missed, replay.performance.model.faults) == (0, 2)
    assert replay.performance.model.false_alarm_rate < 0.02
    assert "'Hot' as 'Unknown'" in said(replay)


def test_assets_that_differ_in_ways_that_the_model_misses_are_named(tmp_path):
    rng, names = np.random.default_rng(9), ["vib", "on"]
    runs = [run(rng, 200, shift=[0], offsets=10) for _ in range(5)]
    assert "--healthy-rows" in said(calibrated(tmp_path / "a.csv", runs, names[:1]))
    on = np.arange(200)[:, None] // 20 % 2
    runs = [(states, np.hstack([(values + 50) * on, on])) for states, values in runs]
    options = {"features": ["vib"], "conditions": ["on"], "healthy_rows": 100}
    result = calibrated(tmp_path / "a.csv", runs, names, **options)
    assert "The effect of 'on' on 'vib' differs between runs" in said(result)

    states, values = runs[0]
    values[120:, 1] = np.nan
    blind = replayed(policy_of(result), tmp_path / "b.csv", [(states, values)], names)
    assert "(on missing" in said(blind)
    assert "80 row(s) gave no evidence" in said(blind)
