import pytest

from tests.support.api import refused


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
    assert http.patch("/v1/twins/a").headers["Allow"] == "GET, PUT, DELETE"
    assert "'limit'" in refused(http.get("/v1/twins?limt=1"), 422, "invalid_request")
    assert "`limit`" in refused(http.get("/v1/twins?limit=0"), 422, "invalid_request")
    refused(http.post("/v1/twins/a/observations?explain=maybe"), 422, "invalid_request")
