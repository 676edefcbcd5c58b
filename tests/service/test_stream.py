import asyncio
import json
import socket

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

import twinmend_client as tc
from tests.support.api import history, observe, ok
from tests.support.faults import full_disk
from tests.support.server import wait_for


def stream(server, **options):
    return connect(f"{server.url.replace('http', 'ws')}/v1/stream", **options)


def test_messages_are_answered_in_order_as_over_http(server, name):
    labels = ["SensorNoisy", "Drift", "Nominal"] * 20
    expected = [observe(server.http, f"{name}-http", label) | {"twin": name} for label in labels]
    messages = [
        {"twin": name, "model": "arx-twin", "label": x, "step": n} for n, x in enumerate(labels, 1)
    ]
    with stream(server) as connection:
        for message in [*messages, "{", messages[0], {"observations": [messages[1], {}]}]:
            connection.send(message if isinstance(message, str) else json.dumps(message))
        *answers, broken, repeated, batch = (json.loads(connection.recv(30)) for _ in range(63))
    assert (answers, repeated, batch["results"][0]) == (
        expected,
        expected[0] | {"repeated": True},
        expected[1] | {"repeated": True},
    )
    assert broken["error"]["code"] == batch["results"][1]["error"]["code"] == "invalid_request"


def test_after_a_failed_write_nothing_later_is_applied(new_server):
    server = new_server().start()
    observe(server.http, "a", None)
    with stream(server) as connection:
        with full_disk(server):
            connection.send(json.dumps({"twin": "a", "label": "Drift"}))
            assert json.loads(connection.recv(30))["error"]["code"] == "store_unavailable"
        with pytest.raises(ConnectionClosed, match="1013"):
            connection.recv(30)
    assert len(history(server.http, "a")) == 1


def test_a_sender_that_does_not_read_is_no_longer_read(new_server):
    server = new_server().start()
    message = json.dumps({"twin": "a", "model": "arx-twin", "label": None, "x" * 4000: 1})
    with stream(server, max_queue=1) as connection:
        connection.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, bytes([1]) + bytes(15))
        with pytest.raises(ConnectionClosed):  # noqa: PT012 - the send that finds no room
            for _ in range(200_000):
                connection.send(message)
    assert observe(server.http, "b", None)["step"] == 1


def test_the_client_streams_and_resumes_after_a_restart(new_server):
    server = new_server().start()

    async def awaited():
        async with tc.AsyncClient(server.url, stream=True, retry_for=120) as client:
            steps = [(await client.twin("a").observe("Drift")).step]
            server.kill()
            server.launch()
            [decision] = await client.observe_many([{"twin": "a", "label": None}])
            return [*steps, decision.step]

    with tc.Client(server.url, stream=True) as client:
        twin = client.twin("a", model="arx-twin")
        assert twin.observe("Drift").action == "BiasCorrect"
        assert "twinmend_streams 1.0" in server.http.get("/metrics").text
        with pytest.raises(tc.InvalidObservationError):
            twin.observe("Drft")
        assert asyncio.run(awaited()) == [2, 3]
        assert twin.observe(None).step == 4
    wait_for(lambda: "twinmend_streams 0.0" in server.http.get("/metrics").text)
    assert ok(server.http.get("/v1/twins/a"))["observations"] == 4
