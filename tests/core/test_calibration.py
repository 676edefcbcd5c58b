import itertools
import tracemalloc

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM

from tests.support.models import log_rows, public_file, pump, write_csv
from tests.support.reference import closed_loop, forward_accuracy
from twinmend import InputError, calibrate, load_model, replay, report, solve
from twinmend.calibration.emitters import Scores
from twinmend.calibration.hmm import Hmm, Runs
from twinmend.calibration.regimes import from_stretches
from twinmend.logs import rows as spool
from twinmend.logs import survey
from twinmend.tables import loading
from twinmend.testbed import episodes
from twinmend.testbed.pipelines import pipeline

HEADER = ["truth", "label", "action"]
LABELS = {"truth": "truth", "label": "label"}


def test_labels_give_back_the_model_that_made_them(tmp_path):
    true = load_model(pump(label_persistence=0.5, repairs={"Replace": {"Worn": 0.4}}))
    log = write_csv(tmp_path / "log.csv", HEADER, log_rows(true, 40_000, tend=0.3))
    result = calibrate(log, action="action", base_model=load_model(pump()), **LABELS)
    found = load_model(result.document)
    assert found.transitions == pytest.approx(true.transitions, abs=0.025)
    assert found.confusion == pytest.approx(true.confusion, abs=0.02)
    assert np.array_equal(found.rewards, true.rewards)
    for estimate, value in [
        (result.label_persistence, 0.5),
        (result.estimates["repairs"]["Replace"]["Worn"], 0.4),
        (result.estimates["baseline"]["Healthy"]["Worn"], 0.1),
    ]:
        width = estimate.high - estimate.low
        assert abs(estimate.value - value) < width < 0.05
    assert result.estimates["baseline"]["Worn"]["Healthy"].count == 0  # only idle steps count
    assert found.transitions[0, 1, 0] == 0
    assert "Repairs" in report(result)


def test_actions_logged_after_their_row_are_recognised(tmp_path):
    rows = log_rows(load_model(pump()), 3000, tend=0.3)
    shifted = [[*row[:2], following[2]] for row, following in itertools.pairwise(rows)]
    results = [
        calibrate(write_csv(tmp_path / "log.csv", HEADER, each), action="action", **LABELS)
        for each in (rows[:-1], shifted)
    ]
    assert results[0].document == results[1].document
    assert "applied after" in " ".join(results[1].warnings)


def test_no_transition_is_counted_across_episodes_or_files(tmp_path):
    rows = [
        ["ok", "ok", 1],
        ["ok", "ok", ""],
        ["bad", "bad", 2],
        ["bad", "bad", 2],
        ["ok", "ok", 1],
    ]
    log = write_csv(tmp_path / "log.csv", ["truth", "label", "run"], rows)
    result = calibrate([log, log], episode="run", **LABELS)
    counts = [[e.count for e in row.values()] for row in result.estimates["baseline"].values()]
    assert (counts, result.episodes) == ([[2, 0], [0, 2]], 6)


def test_thin_data_unseen_states_and_assumptions_are_flagged(tmp_path, arx):
    log = write_csv(tmp_path / "log.csv", HEADER[:2], [["Nominal"] * 2] * 9 + [["drift"] * 2] * 3)
    based = calibrate(log, base_model=arx, **LABELS)
    assert "'SensorNoisy' never appears" in " ".join(based.warnings)
    assert "'Drift' are thin" in " ".join(based.warnings)
    assert load_model(based.document).confusion[0, 1] == pytest.approx(arx.confusion[0, 1])
    assumed = calibrate(log, **LABELS).document
    assert "ASSUMED" in assumed["description"]
    assert solve(load_model(assumed)).action({"drift": 1}) == "Repair drift"


def feature_log(path, steps=3000, separation=3.0, columns=lambda x, y: [x, y]):
    rng = np.random.default_rng(0)
    states = np.arange(steps) // 50 % 2
    values = rng.normal(size=(steps, 2)) + separation * states[:, None] * [1, 0]
    rows = [
        [("ok", "bad")[state], *columns(*row)] for state, row in zip(states, values, strict=True)
    ]
    names = [f"x{number}" for number in range(len(rows[0]) - 1)]
    return write_csv(path, ["truth", *names], rows), names


def test_constant_collinear_gappy_and_glitching_columns_are_fine(tmp_path):
    def columns(x, y):
        return [x, 1e9 if y > 2.8 else y, 2 * x, 7.5, "NA" if y > 0 else x + y, ""]

    log, names = feature_log(tmp_path / "log.csv", columns=columns)
    result = calibrate(log, truth="truth", features=names, differences=["x0"])
    model = load_model(result.document)
    assert min(result.accuracy.values()) > 0.95
    assert model.emissions.means[:, 0] == pytest.approx([0, 3], abs=0.1)
    assert model.update([0.5, 0.5], features={"x0": 3, "x3": 9})[1] > 0.9


def test_accuracy_is_measured_on_rows_that_the_fit_never_saw(tmp_path):
    rng = np.random.default_rng(0)
    states = np.arange(200) // 2 % 2
    names = [f"x{number}" for number in range(40)]
    rows = [[state, *rng.normal(size=40)] for state in rng.permutation(states)]
    result = calibrate(
        write_csv(tmp_path / "l.csv", ["t", *names], rows), truth="t", features=names
    )
    assert np.mean(list(result.accuracy.values())) < 0.7  # in sample, noise this wide scores 1


def test_without_truth_regimes_come_in_a_stable_order(tmp_path):
    rng = np.random.default_rng(0)
    levels = np.tile(np.repeat([5, 0, -4, 0], [30, 60, 10, 50]), 10)
    log = write_csv(tmp_path / "log.csv", ["x"], (levels + rng.normal(size=len(levels)))[:, None])
    for seed in range(3):
        found = calibrate(log, features=["x"], regimes=3, seed=seed).document["emissions"]["means"]
        assert found == {
            f"Regime{n}": [pytest.approx(m, abs=0.3)] for n, m in ((1, 0), (2, 5), (3, -4))
        }


def test_em_and_viterbi_equal_hmmlearns():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(600, 2)) + (np.arange(600) // 40 % 3)[:, None] * [1.5, -1]
    scores, starts = Scores(values, np.ones(600, bool)), np.isin(np.arange(600), [0, 250])
    runs, features = (
        Runs.of(starts, np.zeros(600, int), np.ones(600), 0),
        from_stretches(scores, 3, rng),
    )
    ours = Hmm(runs, np.full(3, 1 / 3), (0.94 * np.eye(3) + 0.02)[None], [features])
    theirs = GaussianHMM(3, "diag", n_iter=8, tol=-1, init_params="", covars_prior=0)
    theirs.startprob_, theirs.transmat_ = ours.initial, ours.transitions[0]
    theirs.means_, theirs.covars_ = features.means, features.scales
    theirs.fit(scores.values, [250, 350])
    for _ in range(8):
        ours = ours.updated()
    assert ours.log_likelihood == pytest.approx(theirs.monitor_.history[-1])
    assert ours.transitions[0] == pytest.approx(theirs.transmat_, abs=1e-8)
    assert ours.emitters[0].means == pytest.approx(theirs.means_)
    assert np.array_equal(ours.decoded(), theirs.predict(scores.values, [250, 350]))


def test_the_papers_pipeline_is_blind_to_noisy_sensors_and_the_supervised_one_is_not(tmp_path, arx):
    episodes.write_log(tmp_path / "log.csv", arx, 1, seed=0, schedule="authors")
    columns = {"truth": "regime", "episode": "run", "features": episodes.FEATURES}
    papers = calibrate(tmp_path / "log.csv", method="hmm", **columns).in_sample_accuracy
    assert papers.pop("SensorNoisy") < 0.5 < min(papers.values())
    assert forward_accuracy(pipeline("features", "authors"), twins=30).min() >= 0.95


def test_in_closed_loop_features_recover_half_of_what_labels_lose_and_their_memory_does_no_harm():
    labels, remembered, features = (
        closed_loop(pipeline(kind, twins=twins), 1000, steps=400).mean()
        for kind, twins in (("labels", 40), ("persistent_labels", 40), ("features", 16))
    )
    assert features - labels >= (99.91 * (1 - 0.99**400) - labels) / 2
    assert remembered > labels


def test_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_BLOCK_BYTES", 100_000)
    monkeypatch.setattr(survey, "_BLOCK_CELLS", 20_000)
    monkeypatch.setattr(survey, "_SAMPLED", 5000)
    monkeypatch.setattr(loading, "_CHUNK_BYTES", 50_000)

    def peak(thousands):
        log = tmp_path / "log.csv"
        log.write_text("truth,label\n" + ("ok,ok\n" * 990 + "bad,ok\n" * 10) * thousands)
        tracemalloc.start()
        assert calibrate(log, **LABELS).rows == 1000 * thousands
        most_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most_bytes

    assert peak(200) * 1.1 > peak(600)


def test_a_replay_equals_the_filter_and_no_row_depends_on_a_later_one(tmp_path):
    model = load_model(pump(label_persistence=0.3))
    policy, rows = solve(model), log_rows(model, 300, tend=0.2)
    rows[7][1] = ""
    whole = replay(policy, write_csv(tmp_path / "a.csv", HEADER, rows), action="action", **LABELS)
    belief, previous = model.initial_belief, None
    for (_, label, action), advice in zip(rows, whole.advice, strict=True):
        belief, previous = (
            model.update(belief, action, label or None, previous=previous),
            label or None,
        )
        assert list(advice.belief.values()) == pytest.approx(belief)
        assert advice.action == policy.action(belief, previous)
    start = replay(
        policy, write_csv(tmp_path / "b.csv", HEADER, rows[:99]), action="action", **LABELS
    )
    assert start.advice == whole.advice[:99]
    assert len(whole.changes) > 5
    assert "would have advised" in report(whole)


def test_a_replay_holds_the_belief_while_an_action_is_in_progress(tmp_path):
    model = load_model(pump(durations={"Replace": 2}, initial_belief=[0, 1]))
    log = write_csv(tmp_path / "a.csv", HEADER[1:], [["Healthy", "Replace"]] * 2)
    first, second = replay(solve(model), log, label="label", action="action").advice
    assert (first.action, first.belief["Worn"]) == ("Replace", 1)
    assert list(second.belief.values()) == pytest.approx(model.update([0, 1], "Replace", "Healthy"))


@pytest.mark.parametrize(
    ("file", "truth", "features"),
    [
        ("skab/other_5.csv", "anomaly", "Accelerometer1RMS,Current,Pressure,Volume Flow RateRMS"),
        ("hydraulic/cycle_means.csv", "pump_leak", "TS1,TS2,TS3,TS4,VS1,CE,CP,SE"),
    ],
)
def test_the_whole_path_runs_on_a_real_rig(file, truth, features):
    log = public_file("data", file)
    result = calibrate(log, truth=truth, features=features.split(","))
    replayed = replay(solve(load_model(result.document), time_limit=1), log, truth=truth)
    assert result.document["nominal_state"] == "0"
    assert 0 < replayed.actions["NoAction"] < replayed.rows == result.rows


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({**LABELS, "features": ["action"]}, "`label` column or `features`"),
        ({"label": "label"}, "give a `truth` column"),
        ({"truth": "trueth", "label": "label"}, "did you mean 'truth'"),
        (
            {"truth": "truth", "features": ["label"]},
            "line 2, column 'label': 'Healthy' is not a number",
        ),
        (
            {**LABELS, "base_model": load_model("arx-twin")},
            "column 'truth': unknown state 'Healthy'",
        ),
    ],
)
def test_a_bad_request_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(write_csv(tmp_path / "log.csv", HEADER, [["Healthy"] * 3] * 3), **options)


def test_a_long_replay_lists_changes_past_the_rows_that_it_keeps(tmp_path, arx_policy):
    rows = [["Nominal"]] * 60_000 + [["Drift"]]
    result = replay(arx_policy, write_csv(tmp_path / "a.csv", ["label"], rows), label="label")
    assert len(result.advice) < 60_000
    assert [(c.row, c.action) for c in result.changes] == [(1, "NoAction"), (60_001, "BiasCorrect")]


def test_a_replay_refuses_to_assume_a_timing_that_the_log_speaks_against(tmp_path, arx_policy):
    spell = [("Drift", "Drift", "")] * 3 + [("Drift", "Drift", "BiasCorrect")]
    rows = (spell + [("Nominal", "Nominal", "")] * 5) * 20
    log = write_csv(tmp_path / "a.csv", ["truth", "label", "action"], rows)
    with pytest.raises(InputError, match="action-timing after"):
        replay(arx_policy, log, action="action", **LABELS)
    assert replay(arx_policy, log, action="action", action_timing="after", **LABELS).rows == 180
