import pytest

from tests.support.api import batch, belief, everything, history, observe, ok, put_model, refused
from tests.support.models import pump


def test_a_new_twin_has_the_defaults_and_no_decision(http, name):
    response = http.put(f"/v1/twins/{name}")
    twin = response.json()
    assert response.status_code == 201
    assert (twin["model"], twin["mode"], twin["pinned"]) == ("arx-twin", "closed_loop", False)
    assert (twin["step"], twin["action"], belief(twin)) == (None, None, [1, 0, 0, 0])


def test_a_twin_shows_its_latest_decision_and_keeps_it_through_a_put(http, name):
    decision = observe(http, name, "Drift")
    response = http.put(f"/v1/twins/{name}", json={"mode": "advisory"})
    assert response.status_code == 200
    assert ok(http.get(f"/v1/twins/{name}")).items() >= (decision | {"mode": "advisory"}).items()
    assert observe(http, name, "Drift")["applied_action"] == "NoAction"


def test_a_reset_starts_over_and_keeps_the_past_as_an_episode(http, name):
    ok(http.put(f"/v1/twins/{name}", json={"initial_belief": {"Nominal": 0.5, "Drift": 0.5}}))
    first = observe(http, name, None)
    observe(http, name, "Drift")
    twin = ok(http.post(f"/v1/twins/{name}/reset"))
    assert (twin["step"], twin["episode"], belief(twin)) == (None, 2, [0.5, 0, 0, 0.5])
    assert observe(http, name, None) == first
    assert [entry["label"] for entry in history(http, name)] == [None]
    assert [entry["label"] for entry in history(http, name, episode=1)] == [None, "Drift"]


def test_a_deleted_twin_leaves_nothing_to_its_namesake(http, name):
    batch(http, [{"twin": name, "model": "arx-twin", "label": "Drift"}] * 50)
    assert http.delete(f"/v1/twins/{name}").status_code == 204
    refused(http.delete(f"/v1/twins/{name}"), 404, "twin_not_found")
    assert observe(http, name, "Nominal")["step"] == 1
    assert len(history(http, name)) == 1


def test_bad_settings_change_nothing(http, name):
    before = ok(http.put(f"/v1/twins/{name}"))
    put_model(http, name, pump())
    for settings, status, code in [
        ({"mode": "auto"}, 422, "invalid_request"),
        ({"mode": "advisory", "initial_belief": {"Drift": 0.5}}, 422, "invalid_request"),
        ({"policy": "absent"}, 404, "policy_not_found"),
        ({"policy": ok(http.get(f"/v1/models/{name}"))["policy"]}, 409, "model_mismatch"),
        ({"model": name}, 409, "model_mismatch"),
    ]:
        refused(http.put(f"/v1/twins/{name}", json=settings), status, code)
    assert ok(http.get(f"/v1/twins/{name}")) == before


def test_twins_are_listed_in_pages_by_prefix_and_model(http, name):
    ids = [f"{name}:{i:02}" for i in range(25)]
    batch(http, [{"twin": twin, "model": "arx-twin", "label": None} for twin in ids[::-1]])
    assert [t["id"] for t in everything(http, "/v1/twins", prefix=name, limit=10)] == ids
    assert everything(http, "/v1/twins", prefix=name, model="other") == []


def test_twins_that_need_attention_come_first_and_can_be_searched(http, name):
    labels = {"a": "Nominal", "b": "Drift", "c": "SensorNoisy"}
    batch(
        http, [{"twin": f"{k}_{name}", "model": "arx-twin", "label": v} for k, v in labels.items()]
    )
    found = everything(http, "/v1/twins", order="attention", search=f"_{name.upper()}", limit=2)
    assert [twin["id"][0] for twin in found] == ["b", "c", "a"]
    assert everything(http, "/v1/twins", search=f"__{name}") == []


@pytest.mark.parametrize("limit", [1, 7, 1000])
def test_history_pages_hold_every_step_once_in_either_order(http, name, limit):
    steps = list(range(0, 900, 3))
    decisions = batch(
        http, [{"twin": name, "model": "arx-twin", "label": "Nominal", "step": s} for s in steps]
    )
    entries = history(http, name, limit=limit)
    assert len(entries) == len(decisions)
    assert all(e.items() >= d.items() for e, d in zip(entries, decisions, strict=True))
    assert history(http, name, limit=limit, order="desc") == entries[::-1]
