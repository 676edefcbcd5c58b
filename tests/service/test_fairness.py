"""No sender holds up another, and a large request is served whole or not at all."""

import json
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import psycopg
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from tests.support.api import batch, belief, everything, history, observe, ok, put_model, refused
from tests.support.models import wearing_document
from tests.support.server import Server, wait_for

STATES = 256


@pytest.fixture(scope="module")
def large(tmp_path_factory, solved_store):
    """A server with the model `large`."""
    with Server(
        tmp_path_factory.mktemp("large"), solve_time_limit=0.01, max_waiting=4200
    ) as server:
        shutil.copytree(solved_store, server.database.parent)
        put_model(server.start().http, "large", wearing_document(STATES))
        yield server
        assert "Traceback" not in server.log


def gaps(twin, count):
    """Seconds of work: each gap takes dozens of products with large matrices."""
    steps = np.cumsum(np.random.default_rng(0).integers(2**39, 2**40, count)).tolist()
    return [{"twin": twin, "model": "large", "label": "good", "step": step} for step in steps]


def waiting(server):
    lines = server.http.get("/metrics").text.splitlines()
    return next(float(each.split()[1]) for each in lines if each.startswith("twinmend_waiting"))


def hanging_post(server, observations):
    body = json.dumps({"observations": observations}).encode()
    head = f"POST /v1/observations HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}"
    sender = socket.create_connection(("127.0.0.1", server.settings["port"]))
    sender.sendall(head.encode() + b"\r\n\r\n" + body)
    wait_for(lambda: waiting(server) >= len(observations))
    return sender


def test_others_are_served_during_a_heavy_batch_which_is_dropped_with_its_sender(large, name):
    with hanging_post(large, gaps(name, 3900)):
        assert observe(large.http, f"{name}-light", "Drift")["step"] == 1
        fleet = [{"twin": f"{name}-{n}", "model": "arx-twin", "label": None} for n in range(300)]
        assert {each["step"] for each in batch(large.http, fleet)} == {1}
        with connect(f"ws{large.url.removeprefix('http')}/v1/stream", max_queue=None) as stream:
            for each in fleet * 2:  # for which the queue of large batches would have no room
                stream.send(json.dumps(each))
            assert {json.loads(stream.recv(60))["step"] for _ in range(600)} == {2, 3}
        assert waiting(large) == 3900
    wait_for(lambda: waiting(large) == 0)
    refused(large.http.get(f"/v1/twins/{name}"), 404, "twin_not_found")


def test_a_step_for_a_twin_in_a_heavy_batch_comes_after_it_and_a_reset_before_it(large, name):
    observe(large.http, name, "bad", "large")
    heavy = gaps(name, 600)
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(batch, large.http, heavy)
        wait_for(lambda: waiting(large))
        ok(large.http.post(f"/v1/twins/{name}/reset"))
        assert observe(large.http, name, None, "large")["step"] == heavy[-1]["step"] + 1
    stored = history(large.http, name)
    assert [each["belief"] for each in stored[:-1]] == [each["belief"] for each in answer.result()]
    assert len(history(large.http, name, episode=1)) == 1


def test_a_batch_in_slices_equals_its_observations_one_by_one(http, name):
    rng = np.random.default_rng(1)
    labels = ["Nominal", "SensorNoisy", "Drift", "unknown"]
    members = [
        {"twin": f"-{rng.integers(3)}", "model": "arx-twin", "label": labels[n % 7 % 4]}
        | {"step": int(n // 2 + rng.integers(3)), "expect_next": n % 11 == 0}
        for n in range(260)
    ]
    alone = [batch(http, [each | {"twin": f"{name}a{each['twin']}"}])[0] for each in members]
    with ThreadPoolExecutor() as pool:  # beside a live twin, the slices are short
        observe(http, name, None)
        answer = pool.submit(batch, http, [o | {"twin": f"{name}b{o['twin']}"} for o in members])
        while not answer.done():
            observe(http, name, None)

    def outcomes(results):
        return [each.get("error", {}).get("code") or each["repeated"] for each in results]

    assert outcomes(answer.result()) == outcomes(alone)
    assert set(outcomes(alone)) == {False, True, "step_conflict", "invalid_observation"}
    for twin in range(3):
        sliced, single = (history(http, f"{name}{way}-{twin}") for way in "ba")
        assert np.array([*map(belief, sliced)]) == pytest.approx(np.array([*map(belief, single)]))


def test_a_batch_past_the_limit_of_entries_is_refused_whole(large, name):
    fleet = [{"twin": f"{name}-{n}", "model": "large", "label": "good"} for n in range(4000)]
    answer = large.http.post("/v1/observations", json={"observations": fleet})
    assert "TWINMEND_MAX_BATCH_ENTRIES" in refused(answer, 413, "too_large")
    named = [
        fleet[0],
        fleet[0] | {"model": "absent"},
        *[{"twin": f"{name}-0", "label": None}] * 4000,
    ]
    refused(large.http.post("/v1/observations", json={"observations": named}), 413, "too_large")
    assert everything(large.http, "/v1/twins", prefix=name) == []


def test_a_streams_backlog_loses_no_step_and_is_read_back_in_pages_of_bounded_size(large, name):
    count = 4100
    with connect(f"ws{large.url.removeprefix('http')}/v1/stream", max_queue=None) as stream:
        for step in range(1, count + 1):
            stream.send(json.dumps({"twin": name, "model": "large", "label": "good", "step": step}))
        steps = [json.loads(stream.recv(60))["step"] for _ in range(count)]
    assert steps == list(range(1, count + 1))
    page = ok(large.http.get(f"/v1/twins/{name}/history?limit=10000"))
    assert 200_000 < len(page["items"]) * STATES < 260_000
    assert [each["step"] for each in history(large.http, name, limit=10_000)] == steps
    assert ok(large.http.get(f"/v1/twins/{name}/summary?last=10000"))["observations"] == count


@pytest.mark.parametrize("order", ["id", "attention"])
def test_a_list_of_large_twins_comes_in_pages_of_bounded_size(large, name, order):
    batch(
        large.http, [{"twin": f"{name}{n}", "model": "large", "label": None} for n in range(1100)]
    )
    query = {"prefix": name, "order": order, "limit": 10_000}
    assert len(ok(large.http.get("/v1/twins", params=query))["items"]) < 1000
    ids = [each["id"] for each in everything(large.http, "/v1/twins", **query)]
    assert sorted(ids) == sorted(f"{name}{n}" for n in range(1100))


def test_streams_come_under_the_bound_on_large_bodies(large, name):
    head = b"POST /v1/observations HTTP/1.1\r\nHost: localhost\r\nContent-Length: 999999\r\n\r\n"
    message = json.dumps({"twin": name, "model": "arx-twin", "label": None}) + " " * 200_000

    def answer():
        with connect(f"ws{large.url.removeprefix('http')}/v1/stream") as stream:
            stream.send(message)
            return json.loads(stream.recv(30)).get("error", {}).get("code")

    assert [answer() for _ in range(20)] == [None] * 20
    with ExitStack() as stack:
        for _ in range(16):
            stalled = socket.create_connection(("127.0.0.1", large.settings["port"]))
            stack.enter_context(stalled).sendall(head + b" " * 200_000)
        wait_for(lambda: answer() == "overloaded")
    wait_for(lambda: answer() is None)


def test_readiness_notices_a_stuck_writer(new_server, postgres, solved_postgres):
    url = postgres.new_database(solved_postgres)
    http = new_server(database_url=url).start().http
    observe(http, "a", None)
    with ThreadPoolExecutor() as pool, psycopg.connect(url) as other:
        other.execute("SELECT 1 FROM twins FOR UPDATE")
        step = pool.submit(observe, http, "a", None)
        wait_for(lambda: http.get("/readyz").status_code == 503)
        other.rollback()
        assert step.result()["step"] == 2
    ok(http.get("/readyz"))


def test_large_batches_that_race_on_two_replicas_each_count_once(
    new_server, postgres, solved_postgres
):
    url = postgres.new_database(solved_postgres)
    launched = [new_server(database_url=url).launch() for _ in range(2)]
    both = [server.wait_until_ready().http for server in launched]
    fleet = [{"twin": f"t{n}", "model": "arx-twin", "label": None} for n in range(300)]
    with ThreadPoolExecutor(6) as pool:
        sizes = [300, 300, 1, 300, 1, 1] * 6
        answers = list(pool.map(lambda n: batch(both[n % 2], fleet[: sizes[n]]), range(36)))
    assert sorted(each[0]["step"] for each in answers) == list(range(1, 37))
    assert [len(history(both[0], twin)) for twin in ("t0", "t299")] == [36, 18]


def test_a_request_that_outlasts_a_stop_gets_503(new_server):
    server = new_server().start()
    head = b"POST /v1/observations HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n"
    with socket.create_connection(("127.0.0.1", server.settings["port"])) as sender:
        sender.sendall(head + b"Expect: 100-continue\r\n\r\n")
        assert b"100 Continue" in sender.recv(1000)
        assert server.stop() == 0
        assert sender.recv(1000).startswith(b"HTTP/1.1 503")
    assert "Traceback" not in server.log


def test_a_download_whose_twin_is_made_anew_is_broken_off(large, name):
    for _ in range(2):
        batch(large.http, [{"twin": name, "model": "large", "label": "good"}] * 3000)
    with large.http.stream("GET", f"/v1/twins/{name}/history.csv") as download:
        large.http.delete(f"/v1/twins/{name}")
        observe(large.http, name, "bad", "large")
        with pytest.raises(httpx.RemoteProtocolError):
            download.read()


def test_a_short_batch_is_heavy_even_if_only_its_first_member_names_the_model(large, name):
    heavy = [{"twin": name, "label": None, "elapsed": 1e17 + 1e15 * n} for n in range(150)]
    with hanging_post(large, [{"twin": name, "model": "large", "label": None}, *heavy]):
        assert observe(large.http, f"{name}-light", "Drift")["step"] == 1


def test_requests_that_leave_a_twins_queue_let_none_of_the_others_jump_it(large, name):
    first, step = gaps(name, 3000), {"twin": name, "model": "large", "label": None}
    with ThreadPoolExecutor() as pool, ExitStack() as leaving:
        answer = pool.submit(batch, large.http, first)
        wait_for(lambda: waiting(large))
        for _ in range(100):
            leaving.enter_context(hanging_post(large, [step]))
        wait_for(lambda: waiting(large) == 3100)
        last = pool.submit(batch, large.http, [step])
        wait_for(lambda: waiting(large) == 3101)
        leaving.close()
        assert last.result()[0]["step"] == answer.result()[-1]["step"] + 1


def test_one_senders_heavy_batches_leave_room_for_anothers_fleet(large, name):
    fleet = [{"twin": f"{name}-{n}", "model": "arx-twin", "label": None} for n in range(201)]
    with ExitStack() as stack:
        for n in range(8):
            stack.enter_context(hanging_post(large, gaps(f"{name}{n}", 490)))
        wait_for(lambda: waiting(large) == 8 * 490)
        assert {each["step"] for each in batch(large.http, fleet)} == {1}
        assert waiting(large) == 8 * 490


@pytest.mark.parametrize("count", [4000, 10_001], ids=["entries", "observations"])
def test_after_a_batch_that_is_too_large_a_stream_takes_only_its_parts(large, name, count):
    sent = [{"twin": name, "model": "large", "label": None, "step": n} for n in range(1, count + 2)]

    def answers(*messages):
        with connect(f"ws{large.url.removeprefix('http')}/v1/stream") as stream:
            for message in messages:
                stream.send(json.dumps(message))
            return [json.loads(stream.recv(30)) for _ in messages]

    with pytest.raises(ConnectionClosed, match="1009"):
        answers({"observations": sent[:-1]}, sent[-1])
    whole, part, single = answers({"observations": sent[:-1]}, {"observations": sent[:2]}, sent[2])
    assert whole["error"]["code"] == "too_large"
    assert [each["step"] for each in (*part["results"], single)] == [1, 2, 3]


def test_a_plain_batch_gets_through_while_another_replica_serves_one_of_its_twins(
    new_server, postgres, solved_postgres
):
    url = postgres.new_database(solved_postgres)
    one, other = (new_server(database_url=url, solve_time_limit=0.01).start() for _ in range(2))
    put_model(one.http, "large", wearing_document(STATES))
    fleet = [{"twin": f"t{n}", "model": "large", "label": None} for n in range(201)]
    batch(one.http, fleet)
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(batch, one.http, fleet)
        while not answer.done():
            observe(other.http, "t0", None, "large")
    assert {each["step"] for each in answer.result()[1:]} == {2}
