import pytest

import twinmend
from tests.support.api import batch, observe, ok, put_model, refused
from tests.support.models import pump


@pytest.mark.parametrize(
    "controller",
    [
        "raw_label",
        "topsis",
        "no_intervention",
        {"name": "k_step", "k": 2},
        "qmdp",
        "pbvi",
        "reinforce",
    ],
    ids=str,
)
def test_a_live_twin_acts_as_the_simulator_does(server, name, arx, controller):
    http = server.http
    [measures] = twinmend.simulate(arx, [controller], trajectories=1).controllers.values()
    [sample] = measures.samples
    while (response := http.put(f"/v1/twins/{name}", json={"controller": controller})).is_error:
        refused(response, 503, "model_not_ready")
    decisions = batch(http, [{"twin": name, "label": label} for label in sample.labels[1:]])
    assert [decision["action"] for decision in decisions] == sample.actions[1:]
    assert len(set(sample.actions)) > 1 or controller == "no_intervention"


def test_a_controllers_memory_survives_kill_9_and_a_retry(new_server):
    server = new_server().start()
    controller = {"name": "k_step", "k": 3, "dwell": 0}
    ok(server.http.put("/v1/twins/a", json={"controller": controller}))
    assert [observe(server.http, "a", "Drift", step=s)["action"] for s in (1, 2, 2)] == [
        "NoAction"
    ] * 3
    server.kill()
    assert observe(server.start().http, "a", "Drift")["action"] == "BiasCorrect"
    assert ok(server.http.get("/v1/twins/a"))["controller"] == controller


def test_a_controller_that_cannot_run_live_is_refused(http, name):
    put_model(http, name, pump())
    for controller, cause in [
        ("mdp", "true state"),
        ("k_step", "needs `k`"),
        ("topsis", "case study"),
    ]:
        response = http.put(f"/v1/twins/{name}", json={"model": name, "controller": controller})
        assert cause in refused(response, 422, "invalid_request")


def test_a_pinned_policy_cannot_be_deleted(http, name):
    put_model(http, name, pump(dt=int(name[1:], 16) + 3))
    twin = ok(http.put(f"/v1/twins/{name}", json={"model": name, "controller": "qmdp"}))
    refused(http.delete(f"/v1/policies/{twin['policy']}"), 409, "policy_in_use")
    http.delete(f"/v1/twins/{name}")
    assert http.delete(f"/v1/policies/{twin['policy']}").status_code == 204
