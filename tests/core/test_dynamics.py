"""Estimated transitions, against closed forms and the chains that made the logs."""

from datetime import timedelta

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

from tests.support.models import log_rows, pump
from tests.support.plants import FLAGS, START, STATES, baseline_of, path_of, plant_rows, said, write
from twinmend import Tracker, calibrate, load_model, replay, solve

KEYS = {"time": "time", "asset": "machine", "truth": "state"}
WEAR = [[0.98, 0.02, 0], [0, 0.95, 0.05], [0, 0, 1]]


def inspected_twice(spans_and_ends):
    return [
        row
        for n, (days, end) in enumerate(spans_and_ends)
        for row in ([START, n, "Healthy", ""], [START + timedelta(days=days), n, end, ""])
    ]


def test_one_inspection_after_ten_steps_gives_the_closed_form_and_its_interval(tmp_path):
    rows = inspected_twice([(10, "Worn")] * 300 + [(10, "Healthy")] * 700)
    result = calibrate(write(tmp_path / "log.csv", rows), dt=86400, **KEYS)
    found = result.estimates["baseline"]["Healthy"]["Worn"]
    assert found.value == pytest.approx(1 - 0.7**0.1, rel=1e-5)
    error = np.sqrt(0.3 * 0.7 / 1000) * 0.1 * 0.7**-0.9  # by the delta method
    assert found.high - found.low == pytest.approx(2 * 1.96 * error, rel=0.02)


def test_uneven_inspections_give_the_maximum_likelihood_of_continuous_time(tmp_path):
    rates, rng = (
        np.array([[-0.03, 0.03, 0], [0.02, -0.07, 0.05], [0, 0, 0]]),
        np.random.default_rng(0),
    )
    rows, pairs = [], []
    for machine in range(150):
        state, day = 0, 0.0
        for span in rng.uniform(3, 30, 6):
            rows.append([START + timedelta(days=day), machine, STATES[state], ""])
            following = rng.choice(3, p=scipy.linalg.expm(rates * span)[state])
            pairs += [(span, state, following)] * (len(rows) % 6 > 0)
            state, day = following, day + span
    spans, before, after = map(np.array, zip(*pairs, strict=True))

    def generator(logs):
        a, b, c, sudden = np.exp(logs)  # inspections cannot rule a sudden failure out
        return np.array([[-a - sudden, a, sudden], [b, -b - c, c], [0, 0, 0]])

    def misfit(logs):
        roots, vectors = np.linalg.eig(generator(logs))
        terms = vectors[before] * np.exp(spans[:, None] * roots) * np.linalg.inv(vectors).T[after]
        return -np.log(terms.real.sum(axis=1)).sum()

    best = generator(scipy.optimize.minimize(misfit, np.log([0.03, 0.02, 0.05, 1e-3])).x)
    result = calibrate(write(tmp_path / "log.csv", rows), **KEYS)
    order = [result.document["states"].index(state) for state in STATES]
    expected = scipy.linalg.expm(best * result.document["dt"] / 86400)
    assert baseline_of(result)[np.ix_(order, order)] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("evidence", ["features", "label"])
def test_readings_between_inspections_show_what_the_inspections_miss(tmp_path, evidence):
    rows = plant_rows([[0.95, 0.05], [0.1, 0.9]], machines=10, steps=600)
    rows = [
        [*row[:3], row[3] if evidence == "features" else STATES[int(row[3] > 1.5)]] for row in rows
    ]
    given = KEYS | {evidence: ["vib"] if evidence == "features" else "vib"}
    whole = baseline_of(calibrate(write(tmp_path / "all.csv", rows), **given))
    sparse = [[t, m, state * (n % 50 == 49), x] for n, (t, m, state, x) in enumerate(rows)]
    result = calibrate(write(tmp_path / "log.csv", sparse), **given)
    assert baseline_of(result) == pytest.approx(whole, abs=0.012)
    onset = result.estimates["baseline"]["Healthy"]["Worn"]
    assert onset.low < 0.05 < onset.high


def test_inspections_that_say_little_give_a_wide_interval(tmp_path):
    rows = plant_rows([[0.95, 0.05], [0.1, 0.9]], machines=10, steps=600)[::15]
    onset = calibrate(write(tmp_path / "l.csv", rows), dt=3600, **KEYS).estimates["baseline"]
    low, high = onset["Healthy"]["Worn"].low, onset["Healthy"]["Worn"].high
    assert low < 0.05 < high
    assert high - low > 2 * 4 * np.sqrt(0.05 / 4000)  # twice what every step would give


def test_lost_rows_and_jitter_count_as_the_time_that_they_took(tmp_path):
    rng, rows = np.random.default_rng(0), plant_rows([[0.99, 0.01], [0.02, 0.98]], steps=1500)
    whole = calibrate(write(tmp_path / "all.csv", rows), **KEYS)
    kept = [[t + timedelta(seconds=rng.normal(0, 40)), *r] for t, *r in rows if rng.random() < 0.5]
    result = calibrate(write(tmp_path / "log.csv", kept), **KEYS)
    assert result.document["dt"] == 3600
    assert baseline_of(result) == pytest.approx(baseline_of(whole), rel=0.1)


def test_what_happened_in_a_gap_is_not_counted(tmp_path):
    rows = plant_rows()
    joined = [[time + timedelta(days=40 * int(m[1])), "M", *rest] for time, m, *rest in rows]
    result = calibrate(write(tmp_path / "log.csv", joined), **KEYS)
    assert result.document == calibrate(write(tmp_path / "all.csv", rows), **KEYS).document
    assert (result.gaps, "There are 5 gap(s)" in said(result)) == (5, True)
    assert baseline_of(calibrate(tmp_path / "log.csv", max_gap=1e9, **KEYS))[1, 0] > 0


@pytest.mark.parametrize("dt", [1, 60, 3600, 86400])
def test_a_rare_fault_is_as_rare_at_any_dt(tmp_path, dt):
    rows = plant_rows([[0.9995, 0.0005], [0, 1]], machines=5, steps=2000)
    healthy = sum(row[2] == "Healthy" for n, row in enumerate(rows) if n % 2000 < 1999)
    hourly = sum(row[2] == "Worn" for row in rows[1999::2000]) / healthy
    found = baseline_of(calibrate(write(tmp_path / "log.csv", rows), dt=dt, **KEYS))
    assert found[0, 1] == pytest.approx(1 - (1 - hourly) ** (dt / 3600), rel=0.01)


def runs_to_failure(count, seed=0, cut_at=None):
    rng, rows = np.random.default_rng(seed), []
    for number in range(count):
        states = path_of(WEAR, 1000, rng)
        states = states[: states.index(2) + 1][: rng.integers(5, cut_at) if cut_at else None]
        rows += [[n, number, STATES[s], rng.normal(3 * min(s, 1))] for n, s in enumerate(states)]
    return rows


def test_no_move_is_made_up_yet_the_filter_recovers_from_a_repair_it_was_not_told_of(tmp_path):
    rows = [[*row[:3], row[2]] for row in runs_to_failure(30)]
    model = load_model(calibrate(write(tmp_path / "l.csv", rows), label="vib", **KEYS).document)
    order = [model.states.find(state) for state in STATES]
    assert (model.transitions[0][np.ix_(order, order)] > 0).tolist() == (
        np.array(WEAR) > 0
    ).tolist()
    policy = solve(model, time_limit=1)
    assert policy.action({"Failed": 1}) == "Repair Failed"
    labels, tracker = ["Worn"] + ["Failed"] * 400 + ["Healthy"] * 5, Tracker(model)
    replayed = replay(policy, write(tmp_path / "r.csv", zip(labels), ["z"]), label="z").advice
    for label, advice in zip(labels, replayed, strict=True):
        tracker.update(label=label)
        assert list(advice.belief.values()) == pytest.approx(tracker.belief, rel=1e-9)
    assert [replayed[n].regime for n in (-6, -1)] == ["Failed", "Healthy"]


def test_a_move_that_the_base_model_rules_out_stays_impossible(tmp_path):
    rows = plant_rows([[0.9, 0.1], [0.1, 0.9]])
    result = calibrate(write(tmp_path / "log.csv", rows), base_model=load_model(pump()), **KEYS)
    assert baseline_of(result)[1].tolist() == [0, 1]
    assert "which the base model rules out" in said(result)


@pytest.mark.parametrize("timing", ["before", "after"])
@pytest.mark.parametrize(
    ("every", "options"),
    [(1, {}), (1, {"method": "hmm"}), (20, {}), (None, {"regimes": 2})],
    ids=["supervised", "hmm", "inspections", "regimes"],
)
def test_a_repair_is_never_counted_as_healing(tmp_path, every, options, timing):
    rng, true = np.random.default_rng(0), load_model(pump(baseline=[[0.97, 0.03], [0, 1]]))
    states, _, actions = zip(*log_rows(true, 4000, tend=0.02), strict=True)
    rows = [
        [state * (n % (every or 1) == 0), rng.normal(4 * (state == "Worn")), action]
        for n, (state, action) in enumerate(zip(states, actions[timing == "after" :], strict=False))
    ]
    log = write(tmp_path / "log.csv", rows, ["state", "vib", "done"])
    result = calibrate(log, truth=every and "state", features=["vib"], action="done", **options)
    found = load_model(result.document)
    assert found.transitions[0, 1].tolist() == [0, 1]
    assert found.transitions[:, :, 0] == pytest.approx(true.transitions[:, :, 0], abs=0.1)
    assert f"applied {timing}" in said(result)


def mean_life(result):
    working = baseline_of(result)[:-1, :-1]
    return np.linalg.solve(np.eye(len(working)) - working, np.ones(len(working)))[0]


@pytest.mark.parametrize("cut_at", [None, 150])
def test_stages_of_wear_are_found_though_runs_were_cut_short(tmp_path, cut_at):
    rows = runs_to_failure(200, cut_at=cut_at)
    log = write(tmp_path / "log.csv", rows)
    result = calibrate(log, run_to_failure=True, **FLAGS | {"truth": None})
    assert result.document["states"] == STATES
    assert baseline_of(result) == pytest.approx(
        baseline_of(calibrate(log, **KEYS))[:, [0, 2, 1]][[0, 2, 1]], abs=0.01
    )
    assert mean_life(result) == pytest.approx(70, rel=0.15)
    assert ("cut short" in said(result)) == bool(cut_at)
    policy = solve(load_model(result.document), time_limit=1)
    assert [policy.action({state: 1}) for state in STATES] == ["NoAction", "Replace", "Replace"]


@pytest.mark.parametrize("wearing", [False, True])
def test_failures_in_the_events_date_the_wear_before_them(tmp_path, wearing):
    rows = runs_to_failure(60, cut_at=150)
    failures = [[*row[:2], "bearing"] for row in rows if row[2] == "Failed"]
    events = write(tmp_path / "events.csv", failures, ["time", "machine", "failure"])
    log = write(tmp_path / "log.csv", [[t, m, "", x] for t, m, _, x in rows])
    result = calibrate(log, events=events, run_to_failure=wearing, **FLAGS | {"truth": None})
    onset = baseline_of(calibrate(write(tmp_path / "all.csv", rows), **KEYS))[0, 2]
    assert baseline_of(result)[0, 1] == pytest.approx(onset, rel=0.05)
    assert result.document["emissions"]["means"]["Healthy"] == [pytest.approx(0, abs=0.1)]


@pytest.mark.parametrize(
    ("nominal", "name", "mean"),
    [(None, "Regime2", 0), ("Good", "Good", 0), ("regime 1", "Regime1", 3)],
)
def test_without_a_truth_healthy_is_where_runs_begin_unless_told(tmp_path, nominal, name, mean):
    log = write(tmp_path / "log.csv", plant_rows([[0.95, 0.05], [0, 1]]))
    found = calibrate(log, features=["vib"], asset="machine", regimes=2, nominal=nominal).document
    assert found["nominal_state"] == name
    assert found["emissions"]["means"][name] == [pytest.approx(mean, abs=0.3)]


@pytest.mark.parametrize("outliers", [[1e6] * 3, [-470.5] * 60, np.linspace(12, 25, 60)])
def test_outliers_do_not_capture_a_regime(tmp_path, outliers):
    rng = np.random.default_rng(0)
    values = rng.normal(np.tile(np.repeat([0, 3, 6], [150, 100, 50]), 10))
    values[rng.choice(len(values), len(outliers), replace=False)] = outliers
    values[100:110] = 500  # a burst
    result = calibrate(write(tmp_path / "log.csv", zip(values), ["x"]), regimes=3)
    means = np.ravel(list(result.document["emissions"]["means"].values()))
    assert means == pytest.approx([0, 3, 6], abs=0.15)


def test_a_rare_regime_that_lasts_is_no_outlier(tmp_path):
    values = np.random.default_rng(0).normal(np.tile(np.repeat([0, 30], [2980, 20]), 3))
    result = calibrate(write(tmp_path / "log.csv", zip(values), ["x"]), regimes=2)
    assert baseline_of(result)[0, 1] == pytest.approx(1 / 2980, rel=0.01)


@pytest.mark.parametrize("known", [{"truth": "state"}, {"truth": None, "regimes": 2}])
def test_a_fault_that_ends_only_in_short_breaks_does_not_heal(tmp_path, known):
    rows = plant_rows([[0.985, 0.015], [0, 1]], machines=12)
    rows = [[time + timedelta(hours=105 * int(m[1:])), "M", *rest] for time, m, *rest in rows]
    result = calibrate(write(tmp_path / "log.csv", rows), **FLAGS | known)
    assert (result.gaps, baseline_of(result)[1, 0]) == (0, 0)


@pytest.mark.parametrize("dt", [None, 60])
def test_a_cycle_is_a_step_however_long_it_takes(tmp_path, dt):
    rows = inspected_twice([(10, "Worn")] * 3 + [(10, "Healthy")] * 7)
    header, keys = ["cycle", "machine", "state", "seen"], {"time": "cycle", "asset": "machine"}
    log = write(tmp_path / "log.csv", [[time.day, *rest] for time, *rest in rows], header)
    model = load_model(calibrate(log, dt=dt, truth="state", **keys).document)
    assert (model.dt, model.transitions[0, 0, 1]) == (
        dt or 1,
        pytest.approx(1 - 0.7**0.1, rel=1e-4),
    )
    second = replay(solve(model, "qmdp"), log, label="seen", **keys).advice[1]
    assert (second.time, second.belief["Healthy"]) == ("20", pytest.approx(0.7**1.1, rel=1e-4))


def test_a_repair_on_the_row_of_its_failure_comes_after_it(tmp_path):
    rows = [[state, "Fix" * (state == "Failed")] for _, _, state, _ in runs_to_failure(30)]
    result = calibrate(
        write(tmp_path / "l.csv", rows, ["state", "done"]), truth="state", action="done"
    )
    assert (baseline_of(result)[1:, 0].tolist(), list(result.document["repairs"])) == (
        [0, 0],
        ["Fix"],
    )


def test_a_repair_that_shows_rows_later_is_warned_of(tmp_path):
    spell = [["ok", ""]] * 20 + [["worn", ""], ["worn", "Fix"], ["worn", ""], ["worn", ""]]
    log = write(tmp_path / "log.csv", spell * 20, ["state", "done"])
    assert "No action is seen to repair" in said(calibrate(log, truth="state", action="done"))


@pytest.mark.parametrize("form", ["changes alone", "blank in between", "bursts"])
def test_a_log_of_changes_or_of_bursts_gives_the_hourly_rates(tmp_path, form):
    rows = plant_rows([[0.98, 0.02], [0.1, 0.9]], machines=1, steps=1500)
    whole = baseline_of(calibrate(write(tmp_path / "all.csv", rows), **KEYS))
    changed = [n in (0, 700, 1499) or row[2] != rows[n - 1][2] for n, row in enumerate(rows)]
    rows = {
        "changes alone": [row for row, new in zip(rows, changed, strict=True) if new],
        "blank in between": [[*r[:2], r[2] * new, 0] for r, new in zip(rows, changed, strict=True)],
        "bursts": [[t + timedelta(seconds=n), *r] for t, *r in rows for n in range(20)],
    }[form]
    found = baseline_of(calibrate(write(tmp_path / "log.csv", rows), dt=3600, **KEYS))
    assert found == pytest.approx(whole, rel=0.1)


def test_without_a_usual_name_the_nominal_state_is_where_runs_begin(tmp_path):
    rows = [[t, m, 9 - STATES.index(s), x] for t, m, s, x in plant_rows([[0.9, 0.1], [0, 1]])]
    assert calibrate(write(tmp_path / "log.csv", rows), **KEYS).document["nominal_state"] == "9"
