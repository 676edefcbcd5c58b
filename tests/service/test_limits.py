import socket
from contextlib import ExitStack

import pytest

from tests.support.api import batch, ok, refused
from tests.support.models import pump
from tests.support.server import wait_for


def test_a_body_past_the_limit_is_refused_declared_or_chunked(http):
    url, megabyte = "/v1/twins/a/observations", b" " * 2**20
    assert "MAX_BODY_BYTES" in refused(http.post(url, content=megabyte * 9), 413, "too_large")
    refused(http.post(url, content=iter([megabyte] * 9)), 413, "too_large")


def test_a_batch_past_the_limit_is_refused_whole(http, name):
    body = {"observations": [{"twin": name, "model": "arx-twin", "label": None}] * 10_001}
    assert "10,000" in refused(http.post("/v1/observations", json=body), 413, "too_large")
    refused(http.get(f"/v1/twins/{name}"), 404, "twin_not_found")


@pytest.mark.parametrize("url", ["/v1/twins/a/observations", "/v1/observations"])
def test_deep_nesting_is_refused(http, url):
    refused(http.post(url, content='{"observations": ' + "[" * 100_000), 422, "invalid_request")


@pytest.mark.parametrize("wrong", [[""] * 5000, dict.fromkeys(range(5000), "")])
def test_validation_stops_at_the_first_of_many_wrong_numbers(http, wrong):
    response = http.post("/v1/twins/a/observations", json={"likelihoods": wrong})
    assert refused(response, 422, "invalid_request").count("should be") == 1


def test_unknown_routes_methods_and_parameters_are_problems_too(http):
    refused(http.get("/v1/nothing"), 404, "not_found")
    refused(http.patch("/v1/twins/a"), 405, "method_not_allowed")
    assert http.patch("/v1/twins/a").headers["Allow"] == "GET, HEAD, PUT, DELETE"
    assert "'limit'" in refused(http.get("/v1/twins?limt=1"), 422, "invalid_request")
    assert "`limit`" in refused(http.get("/v1/twins?limit=0"), 422, "invalid_request")
    refused(http.post("/v1/twins/a/observations?explain=maybe"), 422, "invalid_request")


def test_each_configured_limit_gives_its_refusal(new_server):
    limits = {"max_twins": 2, "max_datasets": 1, "max_dataset_bytes": 99, "max_nesting": 6}
    http = new_server(max_model_entries=200, max_yaml_aliased_values=9, **limits).start().http
    results = batch(http, [{"twin": twin, "model": "arx-twin", "label": None} for twin in "abca"])
    assert [r.get("step") or r["error"]["code"] for r in results] == [1, 1, "limit_reached", 2]
    refused(http.put("/v1/twins/c"), 409, "limit_reached")
    ok(http.post("/v1/datasets", content="a,b\n1,2"))
    refused(http.post("/v1/datasets", content="a,b\n1,3"), 409, "limit_reached")
    refused(http.post("/v1/datasets", content=iter([b"a,b\n" * 20] * 2)), 413, "too_large")
    for content, cause in [
        ('{"a": [[[[[[[1]]]]]]]}', "more than 6 levels"),
        ("a: &a [1, 2, 3, 4]\nb: [*a, *a]", "more than 9 values"),
        ("states: 15\nactions: 1\nobservations: 1", "the limit is 200"),
    ]:
        assert cause in refused(http.put("/v1/models/m", content=content), 422, "invalid_model")


def test_policies_waiting_solves_and_a_twins_training_are_bounded(new_server):
    http = new_server(max_policies=1, max_queued_jobs=1, max_job_steps=1000).start().http
    assert "MAX_POLICIES" in refused(http.post("/v1/jobs/solve"), 409, "limit_reached")
    refused(http.put("/v1/twins/a", json={"controller": "reinforce"}), 413, "too_large")
    ok(http.put("/v1/models/a", json=pump()))
    refused(http.put("/v1/models/b", json=pump(discount=0.5)), 503, "overloaded")
    refused(http.get("/v1/models/b"), 404, "model_not_found")


def test_overload_gets_503_with_retry_after_and_passes(new_server):
    server = new_server(max_requests=3).start()
    head = b"POST /v1/observations HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n"
    with ExitStack() as stack:

        def refusal_after_another_stalled_request():
            address = "127.0.0.1", server.settings["port"]
            stack.enter_context(socket.create_connection(address)).sendall(head)
            return [r for r in [server.http.get("/v1/twins")] if r.is_error]

        [response] = wait_for(refusal_after_another_stalled_request)
        refused(response, 503, "overloaded")
        assert response.headers["Retry-After"] == "1"
        assert server.http.get("/healthz").is_success
    wait_for(lambda: server.http.get("/v1/twins").is_success)
