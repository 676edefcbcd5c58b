import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import batch, belief, history, observe, ok, post, put_model, refused
from tests.support.models import FILTER_ROWS, NOISY_AFTER_1_SECOND, NOISY_AFTER_50_STEPS, pump


def test_one_request_creates_a_twin_and_returns_a_decision(http, name):
    decision = observe(http, name, "drift")
    assert decision == {
        "twin": name,
        "step": 1,
        "action": "BiasCorrect",
        "in_progress": False,
        "regime": "Drift",
        "belief": {"Nominal": 0, "SensorNoisy": 0, "DynamicsOff": 0, "Drift": 1},
        "applied_action": "NoAction",
        "value": pytest.approx(97, abs=0.1),
        "belief_reset": False,
        "misfit": False,
        "model": "arx-twin",
        "model_version": 1,
        "policy": ok(http.get("/v1/models/arx-twin"))["policy"],
        "repeated": False,
    }


def test_the_case_study_rows(http, name):
    for action, label, expected in FILTER_ROWS:
        decision = observe(http, name, label, applied_action=action)
        assert belief(decision) == pytest.approx(expected, abs=5e-9)


def test_the_first_observation_is_one_step_whatever_its_index(http, name):
    assert belief(observe(http, name, "Nominal", step=1000)) == pytest.approx(
        FILTER_ROWS[0][2], abs=5e-9
    )
    assert observe(http, name, "Nominal")["step"] == 1001


def test_a_jump_predicts_that_many_steps(http, name):
    observe(http, name, None, step=0)
    decision = observe(http, name, "SensorNoisy", step=49)
    assert belief(decision) == pytest.approx(NOISY_AFTER_50_STEPS, abs=5e-9)


def test_elapsed_predicts_in_continuous_time(http, name):
    decision = observe(http, name, "SensorNoisy", elapsed=1)
    assert belief(decision) == pytest.approx(NOISY_AFTER_1_SECOND, abs=5e-9)


def test_huge_gaps_end_at_the_stationary_distribution(http, name):
    observe(http, name, "Nominal")
    for gap in ({"elapsed": 1e308}, {"step": 2**53 - 1}):
        decision = observe(http, name, None, applied_action="NoAction", **gap)
        assert decision["belief"]["Nominal"] == pytest.approx(0.5286, abs=1e-4)
    assert "largest step" in refused(post(http, name, label=None), 409, "step_conflict")


def test_likelihoods_stand_in_for_a_label(http, name):
    weights = {"Nominal": 9.42, "SensorNoisy": 7.904}
    decision = ok(post(http, name, model="arx-twin", likelihoods=weights))
    assert belief(decision) == pytest.approx(FILTER_ROWS[0][2], abs=5e-9)


def test_an_impossible_observation_resets_the_belief(http, name):
    observe(http, name, "Drift")
    decision = observe(http, name, "Nominal", elapsed=0)
    assert (decision["belief_reset"], belief(decision)) == (True, [0.25] * 4)


@pytest.mark.parametrize(
    ("mode", "assumed"), [("closed_loop", "BiasCorrect"), ("advisory", "NoAction")]
)
def test_the_mode_says_what_was_applied(http, name, mode, assumed):
    ok(http.put(f"/v1/twins/{name}", json={"mode": mode}))
    observe(http, name, "Drift")
    assert observe(http, name, "Drift")["applied_action"] == assumed
    assert (
        observe(http, name, "Drift", applied_action="inc filter")["applied_action"] == "IncFilter"
    )


def test_explain_adds_the_value_of_each_action(http, name, arx):
    body = {"model": "arx-twin", "label": "Drift"}
    decision = ok(http.post(f"/v1/twins/{name}/observations?explain=true", json=body))
    values = decision["action_values"]
    assert tuple(values) == arx.actions
    assert max(values, key=values.get) == decision["action"]
    assert values[decision["action"]] == pytest.approx(decision["value"], abs=0.02)


def test_any_kept_step_sent_again_returns_its_decision_and_changes_nothing(http, name):
    labels = ["Nominal", "SensorNoisy", "Drift"] * 20
    decisions = [observe(http, name, label, step=i) for i, label in enumerate(labels)]
    for step, label in enumerate(labels):
        again = post(http, name, label=label.upper(), step=step)
        assert again.json() == decisions[step] | {"repeated": True}
    assert len(history(http, name)) == 60


@pytest.mark.parametrize(
    "old",
    [
        {"step": 5, "label": "Drift"},
        {"step": 5, "label": None},
        {"step": 5, "label": "Nominal", "elapsed": 1},
        {"step": 5, "label": "Nominal", "applied_action": "IncFilter"},
        {"step": 6, "label": "Nominal"},
        {"step": 0, "label": "Nominal"},
        {"step": 7, "label": "Nominal", "expect_next": True},
        {"step": 9, "label": "Nominal", "expect_next": True},
    ],
)
def test_any_other_old_step_conflicts(http, name, old):
    observe(http, name, "Nominal", step=5)
    observe(http, name, "Nominal", step=7)
    response = post(http, name, **old)
    assert "at step 7" in refused(response, 409, "step_conflict")
    assert response.json()["current_step"] == 7


def test_concurrent_posts_to_one_twin_take_turns(http, name, arx):
    labels = ["Nominal", "SensorNoisy", "SensorNoisy", "DynamicsOff"] * 50
    with ThreadPoolExecutor(16) as pool:
        steps = [d["step"] for d in pool.map(lambda label: observe(http, name, label), labels)]
    assert sorted(steps) == list(range(1, 201))
    expected = arx.initial_belief
    for entry in history(http, name):
        expected = arx.update(expected, entry["applied_action"], entry["label"])
        assert belief(entry) == pytest.approx(expected, abs=1e-12)


def test_a_number_matches_only_a_label_of_that_name(http, name):
    put_model(http, name, pump(labels=[1, 0]))
    assert observe(http, name, 0, model=name)["belief"]["Worn"] == pytest.approx(0.07 / 0.25)


@pytest.mark.parametrize(
    ("body", "code", "cause"),
    [
        ({"label": "Drft"}, "invalid_observation", "did you mean 'Drift'"),
        ({"label": 1}, "invalid_observation", "never taken as a position"),
        ({}, "invalid_observation", "give `label`, `likelihoods` or"),
        ({"label": "Drift", "likelihoods": [1] * 4}, "invalid_observation", "not both"),
        ({"likelihoods": {}}, "invalid_observation", "names no state"),
        ({"likelihoods": [1, 1]}, "invalid_observation", "expected 4 entries"),
        ({"label": None, "applied_action": "Pray"}, "invalid_observation", "unknown action"),
        ({"lable": "Drift"}, "invalid_request", "unknown field `lable` (did you mean 'label'?)"),
        ({"label": True}, "invalid_request", "`label` should be"),
        ({"label": None, "step": -1}, "invalid_request", "`step`"),
        ({"label": None, "step": 2**53}, "invalid_request", "`step`"),
        ({"label": None, "elapsed": float("inf")}, "invalid_request", "finite"),
        ({"likelihoods": {"Drift": float("nan")}}, "invalid_request", "`likelihoods.Drift`"),
        ({"label": "\ud800"}, "invalid_request", "not valid JSON"),
    ],
)
def test_a_bad_observation_is_refused_and_creates_nothing(http, name, body, code, cause):
    content = json.dumps(body | {"model": "arx-twin"})
    assert cause in refused(http.post(f"/v1/twins/{name}/observations", content=content), 422, code)
    refused(http.get(f"/v1/twins/{name}"), 404, "twin_not_found")


def test_the_twin_and_its_model_must_exist_and_agree(http, name):
    assert "`model`" in refused(post(http, name, label="Drift"), 404, "twin_not_found")
    refused(post(http, name, label="Drift", model="absent"), 404, "model_not_found")
    observe(http, name, "Drift")
    refused(post(http, name, label="Drift", model="other"), 409, "model_mismatch")


@pytest.mark.parametrize("twin", ["a b", "é", "x" * 257, "a%0A", "%2E%2E"])
def test_a_bad_twin_id_is_refused(http, twin):
    refused(post(http, twin, label="Drift", model="arx-twin"), 422, "invalid_request")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_body_saved_by_windows_tools_is_read(http, name, encoding):
    content = '{"model": "arx-twin", "label": "Drift"}'.encode(encoding)
    assert ok(http.post(f"/v1/twins/{name}/observations", content=content))["regime"] == "Drift"


def test_a_batch_equals_its_observations_sent_one_by_one(http, name):
    readings = [
        {"label": "SensorNoisy"},
        {"label": "Drift", "step": 9},
        {"label": None, "elapsed": 0.3},
        {"likelihoods": [1, 2, 3, 4], "applied_action": "IncFilter"},
        *[{"label": "SensorNoisy"}] * 40,
        {"label": "Drift", "step": 9},
    ]
    alone = [ok(post(http, name, model="arx-twin", **reading)) for reading in readings]
    twins = [f"{name}-{i}" for i in range(3)]
    results = batch(http, [r | {"twin": t, "model": "arx-twin"} for r in readings for t in twins])
    for index, twin in enumerate(twins):
        assert results[index::3] == [decision | {"twin": twin} for decision in alone]
        assert len(history(http, twin)) == len(readings) - 1


def test_a_refused_observation_does_not_stop_the_rest_of_its_batch(http, name):
    good = {"twin": name, "model": "arx-twin", "label": "Nominal"}
    results = batch(
        http,
        [good, good | {"label": "?"}, {"twin": "absent", "label": None}, good | {"x": 1}, 7, good],
    )
    outcomes = [
        result["error"]["code"] if "error" in result else result["step"] for result in results
    ]
    assert outcomes == [1, "invalid_observation", "twin_not_found", *["invalid_request"] * 2, 2]


def test_an_empty_batch_is_fine_and_a_misshapen_one_is_not(http):
    assert batch(http, []) == []
    for body in ({}, [], {"observations": {}}, {"observations": [], "x": 1}):
        refused(http.post("/v1/observations", json=body), 422, "invalid_request")


def test_a_wrong_feature_is_named_even_with_a_unit_in_brackets(http):
    response = post(http, "a", features={"Druck [mbar]": "2,1"})
    assert "`features.Druck [mbar]`" in refused(response, 422, "invalid_request")
