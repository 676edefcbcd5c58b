import json
import re

import jsonschema
import pytest

from tests.support.api import finished, ok, settled


@pytest.fixture(scope="module")
def spec(server):
    return ok(server.http.get("/openapi.json"))


def operations(spec):
    for path, methods in spec["paths"].items():
        for method, operation in methods.items():
            yield method, path, operation


def check(spec, schema, value):
    jsonschema.validate(value, schema | {"components": spec["components"]})


def test_every_reference_resolves(spec):
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(spec)))
    assert referred == set(spec["components"]["schemas"])


def test_every_route_has_a_description_its_errors_and_examples_that_fit(spec):
    for method, path, operation in operations(spec):
        assert operation["description"], (method, path)
        for status, response in operation["responses"].items():
            content = response.get("content", {})
            if int(status) >= 400:
                assert list(content) == ["application/problem+json"], (method, path)
            elif "application/json" in content:
                described = content["application/json"]
                check(spec, described["schema"], described["example"])
        assert max(map(int, operation["responses"])) >= 400, (method, path)


def requests(operation):
    """Yield the arguments of each example request."""
    bodies = operation.get("requestBody", {}).get("content", {})
    if not bodies:
        yield {}
    for media_type, content in bodies.items():
        for example in content["examples"].values():
            body = example["value"]
            text = body if isinstance(body, str) else json.dumps(body)
            yield {"content": text, "headers": {"content-type": media_type}}


def test_every_example_works_and_its_answer_fits_the_schema(spec, new_server):
    http = new_server().start().http
    made = {}  # ids that the examples cannot know
    answer = spec["paths"]["/v1/jobs/{id}/result"]["get"]["responses"]["200"]
    results = answer["content"]["application/json"]["schema"]
    for method, path, operation in sorted(operations(spec), key=lambda o: o[0] == "delete"):
        values = {
            parameter["name"]: next(iter(parameter["examples"].values()))["value"]
            for parameter in operation.get("parameters", [])
            if parameter["in"] == "path"
        }
        resource = path.removeprefix("/v1/").partition("/")[0]
        url = path.format(**values | ({"id": made[resource]} if resource in made else {}))
        for arguments in requests(operation):
            response = http.request(method, url, **arguments)
            assert response.is_success, (method, url, response.text)
            described = operation["responses"][str(response.status_code)].get("content", {})
            if response.headers.get("content-type") == "application/json" and response.content:
                check(spec, described["application/json"]["schema"], response.json())
            if (method, resource) == ("put", "models"):
                settled(http, values["name"])
            if (method, path) == ("post", "/v1/policies"):
                made["policies"] = response.json()["id"]
            if response.status_code == 202 and resource == "jobs":
                job = finished(http, response.json())
                made.setdefault("jobs", job["id"])
                check(spec, results, ok(http.get(f"/v1/jobs/{job['id']}/result")))


def test_the_docs_page_runs_an_example_with_nothing_from_another_host(new_server, browser):
    server = new_server().start()
    page = browser.new_page()
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(f"{server.url}/docs")
    page.get_by_text("Observe", exact=True).last.click()
    page.get_by_role("button", name="Execute").click()
    assert '"twin": "pump-7"' in page.locator(".live-responses-table pre").first.inner_text()
    assert all(url.startswith((server.url, "data:")) for url in requested)
