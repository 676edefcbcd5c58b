import pytest

from tests.support.api import belief, everything, observe, ok, post, put_model, refused, settled
from tests.support.models import PUMP_FILE, pump, random_document
from tests.support.server import gone, wait_for
from twinmend import load_model
from twinmend.model.loading import read_model
from twinmend.model.saving import write_model

DEARER = {"Wait": [1, -1], "Replace": [-50, -50]}
SLOW = random_document(1, states=10, actions=4, labels=4, discount=0.999)


def test_a_model_is_solved_in_the_background_and_then_serves(http, name):
    document = pump(discount=0.9 + int(name[1:], 16) / 2**40)  # not solved before
    response = http.put(f"/v1/models/{name}", json=document)
    assert (response.status_code, response.json()["status"]) == (202, "solving")
    model = settled(http, name)
    assert (model["status"], model["version"], model["active_version"]) == ("ready", 1, 1)
    assert model["document"] == document
    assert observe(http, name, "Worn", model=name)["policy"] == model["policy"]
    assert name in [item["name"] for item in everything(http, "/v1/models", limit=2)]


@pytest.mark.parametrize("media_type", ["application/yaml", "application/x-www-form-urlencoded"])
def test_the_same_content_again_changes_nothing(http, name, media_type):
    first = put_model(http, name, dict(reversed(pump().items())))
    headers = {"content-type": media_type}
    again = http.put(f"/v1/models/{name}", content=PUMP_FILE.read_bytes(), headers=headers)
    assert (again.status_code, again.json()) == (200, first)


def test_twins_follow_the_active_version_unless_pinned_and_keep_their_beliefs(http, name):
    first = put_model(http, name, pump())
    ok(http.put(f"/v1/twins/{name}-pinned", json={"model": name, "policy": first["policy"]}))
    for _ in range(3):
        before = observe(http, name, "Worn", model=name, applied_action="Wait")
    assert before["action"] == "Replace"

    put_model(http, name, pump(rewards=DEARER))
    after = observe(http, name, None, model=name, elapsed=0)
    assert (after["model_version"], after["action"]) == (2, "Wait")
    assert belief(after) == pytest.approx(belief(before))
    pinned = observe(http, f"{name}-pinned", None, model=name)
    assert (pinned["model_version"], pinned["policy"]) == (1, first["policy"])

    assert ok(http.post(f"/v1/models/{name}/versions/1/activate"))["active_version"] == 1
    assert observe(http, name, None, model=name, elapsed=0)["action"] == "Replace"
    assert [v["version"] for v in everything(http, f"/v1/models/{name}/versions", limit=1)] == [
        1,
        2,
    ]
    assert ok(http.get(f"/v1/models/{name}/versions/2"))["document"]["rewards"] == DEARER
    refused(http.post(f"/v1/models/{name}/versions/3/activate"), 404, "model_not_found")


def test_a_model_in_use_keeps_its_names_and_cannot_be_deleted(http, name):
    put_model(http, name, pump())
    observe(http, name, "Worn", model=name)
    renamed = pump(labels=["Quiet", "Loud"])
    refused(http.put(f"/v1/models/{name}", json=renamed), 409, "model_in_use")
    refused(http.delete(f"/v1/models/{name}"), 409, "model_in_use")
    http.delete(f"/v1/twins/{name}")
    assert put_model(http, name, renamed)["version"] == 2
    assert observe(http, name, "Loud", model=name)["model_version"] == 2
    refused(http.post(f"/v1/models/{name}/versions/1/activate"), 409, "model_in_use")


def test_deleting_a_model_takes_its_policies_but_not_those_it_shares(http, name):
    shared = put_model(http, f"{name}-twin", pump())["policy"]
    put_model(http, name, pump())
    own = put_model(http, name, pump(dt=int(name[1:], 16) + 2))["policy"]
    assert http.delete(f"/v1/models/{name}").status_code == 204
    refused(post(http, name, model=name, label=None), 404, "model_not_found")
    refused(http.get(f"/v1/policies/{own}"), 404, "policy_not_found")
    assert ok(http.get(f"/v1/policies/{shared}"))["id"] == shared


def test_a_bad_document_is_refused_and_stores_nothing(http, name):
    url = f"/v1/models/{name}"
    detail = refused(http.put(url, json=pump(baseline=[[0.9, 0], [0.1, 1]])), 422, "invalid_model")
    assert "baseline, row 'Healthy': sums to 0.9" in detail
    xml = http.put(url, content="<a/>", headers={"content-type": "text/xml"})
    refused(xml, 415, "unsupported_media_type")
    refused(http.get(url), 404, "model_not_found")


def test_a_pomdp_file_is_served_like_any_model_and_exported_again(http, name):
    url, plain = f"/v1/models/{name}", {"content-type": "text/plain"}
    file = write_model(load_model(pump()), "pomdp").replace("discount: 0.95", "")
    assert "?discount=" in refused(http.put(url, content=file, headers=plain), 422, "invalid_model")
    ok(http.put(url, content=file, headers=plain, params={"discount": 0.95}))
    settled(http, name)
    assert observe(http, name, "Worn", model=name)["belief"]["Worn"] == pytest.approx(0.28)
    exported = http.get(f"{url}/export?format=pomdp").content
    assert read_model(exported).fingerprint == load_model(pump()).fingerprint
    assert "offline" in refused(http.put(url, json=pump(horizon=3)), 422, "invalid_model")


def test_warnings_come_back(http, name):
    model = put_model(http, name, pump(confusion=[[0.8, 0.199], [0.3, 0.7]]))
    assert model["warnings"] == ["confusion, row 'Healthy': summed to 0.999 and was scaled to 1"]


def test_a_policy_is_described_and_decides_without_state(http):
    url = f"/v1/policies/{ok(http.get('/v1/models/arx-twin'))['policy']}"
    assert 97.29 <= ok(http.get(url))["lower"] <= 97.3157
    answer = ok(http.post(f"{url}/decide?explain=1", json={"belief": [0.5, 0.5, 0, 0]}))
    assert (answer["action"], len(answer["action_values"])) == ("DwSensorA", 6)
    bad = http.post(f"{url}/decide", json={"belief": {"Drift": 0.7}})
    assert "sums to 0.7" in refused(bad, 422, "invalid_request")


def test_an_unsolved_version_does_not_serve_and_its_solver_is_another_process(new_server):
    server = new_server(solve_precision=1e-12, solve_time_limit=600).start()
    ok(server.http.put("/v1/models/slow", json=SLOW))
    response = post(server.http, "a", model="slow", label=None)
    refused(response, 503, "model_not_ready")
    assert response.headers["Retry-After"] == "1"
    workers = wait_for(server.children)
    server.http.delete("/v1/models/slow")
    wait_for(lambda: gone(workers))


def test_a_version_fails_if_twins_arrive_while_it_changes_the_names(new_server):
    server = new_server().start()
    put_model(server.http, "m", pump())
    ok(server.http.put("/v1/models/m", json=pump(labels=["Quiet", "Loud"])))
    [worker] = wait_for(server.children)
    worker.suspend()
    assert observe(server.http, "a", "Worn", model="m")["model_version"] == 1
    worker.resume()
    model = settled(server.http, "m")
    assert (model["status"], model["active_version"]) == ("failed", 1)
    assert observe(server.http, "a", "Worn", model="m")["model_version"] == 1


def test_a_solve_outlives_neither_its_server_nor_a_restart(new_server):
    server = new_server().start()
    ok(server.http.put("/v1/models/m", json=pump()))
    workers = wait_for(server.children)
    server.kill()
    wait_for(lambda: gone(workers))
    assert settled(server.start().http, "m")["status"] == "ready"


def test_a_solve_that_keeps_dying_fails_with_the_cause_and_can_be_asked_for_again(new_server):
    server = new_server().start()
    ok(server.http.put("/v1/models/m", json=pump()))
    for _ in range(3):
        [worker] = wait_for(server.children)
        worker.kill()
        wait_for(lambda worker=worker: not worker.is_running())
    assert "killed by SIGKILL" in settled(server.http, "m")["error"]
    refused(post(server.http, "a", model="m", label=None), 409, "model_failed")
    refused(server.http.get("/readyz"), 503, "workers_unavailable")
    wait_for(lambda: server.http.get("/readyz").is_success)  # once a worker has run again
    assert put_model(server.http, "m", pump())["status"] == "ready"
