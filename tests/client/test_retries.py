import time

import httpx
import psutil
import pytest

import twinmend_client as tc
from tests.support.api import batch, history


class Flaky(httpx.HTTPTransport):
    """A real connection on which chosen POSTs go wrong."""

    def __init__(self, *faults):
        super().__init__()
        self.faults = list(faults)

    def handle_request(self, request):
        fault = self.faults.pop(0) if self.faults and request.method == "POST" else None
        if isinstance(fault, httpx.Response):
            return fault
        if fault == "refused":
            raise httpx.ConnectError("refused")
        response = super().handle_request(request)
        if fault == "answer lost":
            response.read()
            raise httpx.ReadTimeout("lost")
        return response


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    return taken


def test_an_observation_whose_answer_was_lost_is_applied_once(server, name):
    transport = Flaky("answer lost", "refused", httpx.Response(502), "answer lost")
    with tc.Client(server.url, transport=transport) as client:
        assert client.twin(name, model="arx-twin").observe("Drift").step == 1
    assert len(history(server.http, name)) == 1


def test_a_batch_whose_answer_was_lost_is_applied_once(server, name):
    with tc.Client(server.url, transport=Flaky("answer lost")) as client:
        client.observe_many([{"twin": name, "model": "arx-twin", "label": "Drift"}] * 3)
    assert len(history(server.http, name)) == 3


@pytest.mark.parametrize(("fault", "next_step"), [("answer lost", 2), ("refused", 1)])
def test_after_giving_up_the_client_asks_where_the_twin_is(server, name, fault, next_step):
    with tc.Client(server.url, transport=Flaky(fault), retry_for=0) as client:
        twin = client.twin(name, model="arx-twin")
        with pytest.raises(tc.UnreachableError):
            twin.observe("Drift")
        assert twin.observe("Drift").step == next_step


def test_pauses_grow_and_respect_retry_after(server, name, pauses):
    busy = httpx.Response(503, headers={"Retry-After": "7"})
    with tc.Client(server.url, transport=Flaky(*["refused"] * 4, busy)) as client:
        client.twin(name, model="arx-twin").observe("Drift")
    assert pauses == sorted(pauses)
    assert pauses[3] >= 4 * pauses[0]
    assert pauses[4] == 7


@pytest.mark.parametrize(
    ("response", "kind"),
    [
        (httpx.Response(503, headers={"Retry-After": "3600"}, text="<html>"), tc.UnavailableError),
        (httpx.Response(409, json={"status": 409, "code": "new", "detail": ""}), tc.ConflictError),
        (httpx.Response(500), tc.ApiError),
    ],
)
def test_what_cannot_be_retried_in_time_is_raised_at_once(server, name, pauses, response, kind):
    with tc.Client(server.url, transport=Flaky(response)) as client, pytest.raises(kind):
        client.twin(name, model="arx-twin").observe("Drift")
    assert pauses == []


def test_one_connection_serves_every_request(server, name):
    def ports():
        connections = psutil.Process().net_connections()
        return {
            c.laddr.port for c in connections if c.raddr and c.raddr.port == server.settings["port"]
        }

    before, used = ports(), set()
    with tc.Client(server.url) as client:
        for _ in range(5):
            client.twin(name, model="arx-twin").observe("Nominal")
            used |= ports() - before
    assert len(used) == 1


def test_a_job_whose_answer_was_lost_is_queued_once(server):
    with tc.Client(server.url, transport=Flaky("answer lost")) as client:
        before = {job.id for job in client.jobs()}
        job = client.submit("solve", solver="qmdp")
        assert {job.id for job in client.jobs()} - before == {job.id}


def test_a_first_batch_asks_for_all_its_twins_steps_at_once(server, name):
    class Counting(httpx.HTTPTransport):
        def handle_request(self, request):
            paths.append(request.url.path)
            return super().handle_request(request)

    paths, fleet = (
        [],
        [{"twin": f"{name}-{n}", "model": "arx-twin", "label": None} for n in range(9)],
    )
    batch(server.http, fleet[:3] + fleet[:1])
    with tc.Client(server.url, transport=Counting()) as client:
        assert [each.step for each in client.observe_many(fleet)] == [3, 2, 2, *[1] * 6]
    assert paths == ["/v1/fleet/steps", "/v1/observations"]


def test_a_large_batch_is_waited_for_longer(server, name):
    waits = []

    class Watched(httpx.HTTPTransport):
        def handle_request(self, request):
            waits.append(request.extensions["timeout"]["read"])
            return super().handle_request(request)

    sent = [{"twin": name, "model": "arx-twin", "label": None, "step": n} for n in range(1001)]
    with tc.Client(server.url, timeout=20, transport=Watched()) as client:
        client.observe_many(sent[:1])
        client.observe_many(sent[1:])
    assert waits == [20, 60]
