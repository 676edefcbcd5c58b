"""The console in Chromium, against a real server."""

import csv

import pytest
from playwright.sync_api import expect

from tests.support.api import batch, ok, put_model
from twinmend_service.api.examples import LOG, PUMP

expect.set_options(timeout=60_000)
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def visit(browser):
    """Opens a page, and afterwards holds it to its own host and to its content security policy."""
    faults = []
    with browser.new_context() as context:

        def open_page(server, address=""):
            page = context.new_page()
            own = (server.url, "data:", "blob:")
            page.on("request", lambda r: r.url.startswith(own) or faults.append(r.url))
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda m: "Security Policy" in m.text and faults.append(m.text))
            response = page.goto(f"{server.url}/#/{address}")
            assert "default-src 'none'" in response.headers["content-security-policy"]
            return page

        yield open_page
    assert faults == []


def observe(http, twin, *labels, model="arx-twin", **fields):
    batch(http, [{"twin": twin, "model": model, "label": label} | fields for label in labels])


def test_from_a_key_and_an_empty_fleet_to_ten_thousand_twins(new_server, visit):
    server = new_server(api_keys="reading-key:read,the-admin-key").start()
    server.http.headers["Authorization"] = "Bearer the-admin-key"
    page = visit(server)
    for key in ("a-wrong-key", "reading-key"):
        page.get_by_label("API key", exact=True).fill(key)
        page.keyboard.press("Enter")
        if key == "a-wrong-key":
            expect(page.get_by_text("That key is not valid")).to_be_visible()
    expect(page.get_by_text(f"twinmend demo --url {server.url}")).to_be_visible()

    fleet = [{"twin": f"t{n}", "model": "arx-twin", "label": "Nominal"} for n in range(10_000)]
    batch(server.http, fleet)
    rows = page.locator("tbody tr")
    expect(rows).to_have_count(50)
    observe(server.http, "t7777", "Drift")
    expect(rows.first).to_contain_text("t7777")
    expect(rows.first).to_contain_text("▶ BiasCorrect")
    page.get_by_role("button", name="Next").click()
    expect(page.get_by_text("51 to 100")).to_be_visible()
    page.get_by_label("Search by id").fill("t123")
    expect(rows).to_have_count(11)

    twin = page.get_by_role("link", name="t123", exact=True)
    twin.focus()
    observe(server.http, "t123", "Drift")
    expect(rows.first).to_contain_text("BiasCorrect")
    expect(twin).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("t123")

    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("button", name="Start").click()
    expect(page.locator("dialog")).to_contain_text("scope admin")


def test_a_twins_page_explains_its_action_and_saves_its_history(server, visit, name):
    observe(server.http, name, "Nominal", "Drift", "Drift", applied_action="NoAction")
    [last] = ok(server.http.get(f"/v1/twins/{name}/history?order=desc&limit=1"))["items"]
    url, question = f"/v1/policies/{last['policy']}/decide?explain=1", {"belief": last["belief"]}
    values = ok(server.http.post(url, json=question))["action_values"]
    page = visit(server, f"twin/{name}")
    chosen = page.get_by_role("group", name="Action values").get_by_role("row", name="▶")
    expect(chosen).to_contain_text("BiasCorrect")
    margin = float(chosen.get_by_role("cell").last.inner_text())
    assert margin == pytest.approx(values["BiasCorrect"] - values["NoAction"], abs=6e-4)
    expect(page.get_by_text("0 of 1")).to_be_visible()
    expect(page.get_by_role("img", name="BiasCorrect: 66.7% on average")).to_be_visible()
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download history").click()
    rows = csv.DictReader(saved.value.path().read_text("utf-8-sig").splitlines())
    assert [row["label"] for row in rows] == ["Nominal", "Drift", "Drift"]


def test_names_stay_text_and_every_view_fits_a_phone(server, visit, name):
    put_model(server.http, name, PUMP | {"labels": ["Healthy", MARKUP]})
    observe(server.http, name, MARKUP, model=name)
    views = {f"twin/{name}": MARKUP, f"model/{name}": MARKUP, "models": name}
    for address, text in (views | {"fleet": "most in need", "jobs": "Trajectories"}).items():
        page = visit(server, address)
        page.set_viewport_size({"width": 360, "height": 700})
        expect(page.locator("main")).to_contain_text(text)
        assert page.locator("img").count() == 0
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360, address


def test_an_upload_shows_its_error_in_place_and_versions_can_be_switched(server, visit, name):
    put_model(server.http, name, PUMP)
    text = server.http.get(f"/v1/models/{name}/export").text
    page = visit(server, f"model/{name}")
    expect(page.get_by_role("group", name="Transitions under Replace")).to_contain_text("0.9")
    expect(page.get_by_role("group", name="Thresholds")).to_contain_text("Replace")
    for discount, answer in [("1.5", "discount"), ("0.5", "Version 2")]:
        page.get_by_label("Document").fill(text.replace("0.95", discount))
        page.get_by_role("button", name="Upload").click()
        expect(page.locator("form [role=status]")).to_contain_text(answer)
    page.get_by_role("button", name="Activate version 1").click()
    expect(page.get_by_role("button", name="Activate version 2")).to_be_visible()
    assert ok(server.http.get(f"/v1/models/{name}"))["active_version"] == 1


def test_jobs_are_started_cancelled_and_read(new_server, visit):
    server = new_server(api_keys="the-admin-key").start()
    page = visit(server, "jobs")
    page.get_by_label("API key", exact=True).fill("the-admin-key")
    page.keyboard.press("Enter")
    start, newest = page.get_by_role("button", name="Start"), page.locator("tbody tr").first
    page.get_by_label("Trajectories").fill("1000000")
    start.click()
    expect(newest.get_by_role("progressbar")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    expect(newest).to_contain_text("cancelled")

    page.locator("[name=kind]").select_option("sweep")
    page.get_by_label("Values").fill("0,5")
    start.click()
    expect(page.locator("form .error")).to_contain_text("decimal point")
    page.get_by_label("Values").fill("0.5, 0.9")
    start.click()
    expect(newest).to_contain_text("sweep")
    page.get_by_role("button", name="Cancel").click()

    page.locator("[name=kind]").select_option("calibrate")
    log = {"name": "log.csv", "mimeType": "text/csv", "buffer": LOG.encode()}
    page.get_by_label("Log, as CSV").set_input_files(log)
    page.get_by_role("button", name="Guess the columns").click()
    expect(page.get_by_label("True state")).to_have_value("state", timeout=60_000)
    expect(page.get_by_label("Classifier's label")).to_have_value("guess")
    start.click()
    expect(newest).to_contain_text("calibrate")
    newest.get_by_role("link", name="Open report").click()
    expect(page.frame_locator("iframe").locator("body")).to_contain_text("Worn")
    page.go_back()
    page.on("dialog", lambda prompt: prompt.accept("from-log"))
    page.get_by_role("button", name="Save model").click()
    expect(page.get_by_role("group", name="Confusion")).to_contain_text("Worn")
