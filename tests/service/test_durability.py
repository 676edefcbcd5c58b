import signal
import socket

import pytest

from tests.support.api import batch, history, observe, ok, post, refused
from tests.support.faults import full_disk, locked
from tests.support.load import Load
from tests.support.server import wait_for


@pytest.mark.parametrize("fault", [locked, full_disk])
def test_a_failed_write_gives_503_and_changes_nothing(new_server, fault):
    server = new_server().start()
    http = server.http
    for twin in ("hit", "spared"):
        observe(http, twin, "SensorNoisy")
    before = ok(http.get("/v1/twins/hit"))
    with fault(server):
        response = post(http, "hit", label="Drift")
        refused(response, 503, "store_unavailable")
        assert "Retry-After" in response.headers
        both = [{"twin": twin, "model": "arx-twin", "label": "Drift"} for twin in ("hit", "new")]
        refused(
            http.post("/v1/observations", json={"observations": both}), 503, "store_unavailable"
        )
        refused(http.post("/v1/twins/hit/reset"), 503, "store_unavailable")
        assert ok(http.get("/v1/twins/hit")) == before
    refused(post(http, "new", label="Drift"), 404, "twin_not_found")
    assert observe(http, "hit", None) == observe(http, "spared", None) | {"twin": "hit"}


def test_a_disk_that_fills_under_load_loses_nothing_and_shows_in_readiness(new_server, arx):
    server = new_server().start()
    with Load(arx, [server.url], twins=3).running() as load:
        load.advance(20)
        with full_disk(server):
            wait_for(lambda: server.http.get("/readyz").status_code == 503)
        load.advance(20)
    assert server.http.get("/readyz").is_success
    load.audit(server.url)


def test_sigterm_answers_a_request_that_has_begun(new_server):
    server = new_server().start()
    body = b'{"model": "arx-twin", "label": "Drift"}'
    with socket.create_connection(("127.0.0.1", server.settings["port"])) as connection:
        connection.sendall(
            b"POST /v1/twins/a/observations HTTP/1.1\r\nHost: localhost\r\n"
            b"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n" % len(body)
        )
        assert b"100 Continue" in connection.recv(1000)
        server.process.send_signal(signal.SIGTERM)
        wait_for(lambda: not accepts_connections(server))
        connection.sendall(body)
        assert b"200 OK" in connection.recv(1000)
    assert server.process.wait(30) == 0
    assert [entry["label"] for entry in history(server.start().http, "a")] == ["Drift"]


def accepts_connections(server):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", server.settings["port"])) == 0


def stored_chunks(server):
    return server.query("SELECT count(*) FROM history")[0][0]


def test_history_is_cut_to_its_limit_and_the_space_is_freed(new_server, database):
    server = new_server(history_limit=200, **database).start()
    http = server.http
    observe(http, "quiet", "Drift")
    batch(http, [{"twin": "busy", "model": "arx-twin", "label": "Nominal"}] * 3000)
    assert [entry["step"] for entry in history(http, "busy")] == list(range(2801, 3001))
    assert len(history(http, "quiet")) == 1
    refused(post(http, "busy", label="Nominal", step=2800), 409, "step_conflict")
    assert ok(post(http, "busy", label="Nominal", step=2801))["step"] == 2801
    wait_for(lambda: stored_chunks(server) <= 35)
    assert len(history(http, "busy")) == 200

    server.stop()
    server.start(history_limit=20)
    wait_for(lambda: stored_chunks(server) <= 5)
    assert len(history(http, "busy")) == 20
    http.delete("/v1/twins/busy")
    wait_for(lambda: stored_chunks(server) == 0)
