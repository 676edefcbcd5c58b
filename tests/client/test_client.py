import asyncio
import inspect
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

import twinmend_client as tc
from tests.support import proxies
from tests.support.models import PUMP_FILE, pump
from tests.support.postgres import free_port
from twinmend_service import errors


class Awaited:
    """Lets one test drive the async client as it drives the sync one."""

    def __init__(self, target, runner):
        self._target, self._runner = target, runner

    def __getattr__(self, name):
        member = getattr(self._target, name)
        if inspect.iscoroutinefunction(member):
            return lambda *args, **kwargs: self._runner.run(member(*args, **kwargs))
        return lambda *args, **kwargs: Awaited(member(*args, **kwargs), self._runner)


@pytest.fixture(params=["sync", "async"])
def client(request, server):
    if request.param == "sync":
        with tc.Client(server.url) as client:
            yield client
    else:
        with asyncio.Runner() as runner:
            client = Awaited(tc.AsyncClient(server.url), runner)
            yield client
            client.aclose()


def test_a_twin_from_creation_to_deletion(client, name):
    client.wait_until_ready()
    twin = client.twin(name, model="arx-twin", mode="advisory")
    assert twin.observe("Drift").action == "BiasCorrect"
    decision = twin.observe(likelihoods=np.array([1, 0, 0, 1]), elapsed=0.1, explain=True)
    assert (decision.step, decision.applied_action) == (2, "NoAction")
    assert len(decision.action_values) == 6
    assert twin.observe(None, step=10).step == 10
    assert twin.observe(None).step == twin.state().step == 11
    assert [entry.step for entry in twin.history(newest_first=True, limit=3)] == [11, 10, 2]
    assert twin.history()[0].time.tzinfo is not None
    assert twin.configure().mode == "closed_loop"
    assert twin.reset().episode == 2
    assert twin.observe("Nominal").step == 1
    assert [state.id for state in client.twins(prefix=name)] == [name]
    twin.delete()
    assert client.twins(prefix=name) == []


def test_a_model_from_upload_to_deletion(client, name):
    first = client.put_model(name, PUMP_FILE)
    assert (first.status, first.document) == ("ready", pump())
    assert client.put_model(name, pump(discount=0.5)).version == client.model(name).version == 2
    assert client.activate_model(name, 1).active_version == 1
    assert [version.version for version in client.model_versions(name)] == [1, 2]
    assert client.model(name, 2).document["discount"] == 0.5
    advice = client.decide(first.policy, {"Healthy": 1})
    assert (advice.action, advice.value) == ("Wait", client.policy(first.policy).value)
    client.delete_model(name)
    assert name not in [model.name for model in client.models()]


def test_jobs_from_submission_to_report(client, name, tmp_path):
    client.put_model(name, pump())
    solved = client.solve(name, solver="qmdp")
    (tmp_path / "p.alpha").write_text(client.export_policy(solved["policy"], "alpha"))
    imported = client.import_policy(name, tmp_path / "p.alpha")
    assert imported.value == solved["value"]
    assert imported.id in [policy.id for policy in client.policies()]
    compared = client.simulate(name, ["mdp", {"policy": imported.id, "title": "mine"}])
    assert compared["ranking"] == ["mdp", "mine"]
    assert "mine" in client.report(compared["job"])
    assert client.table(compared["job"], "controllers").startswith("Controller,Mean return")
    assert client.jobs(kind="simulate", limit=1) == [client.job(compared["job"])]
    client.delete_policy(imported.id)

    job = client.submit("simulate", model=name, trajectories=1_000_000)
    with pytest.raises(tc.WaitTimeoutError):
        client.result(job.id, timeout=0)
    assert client.cancel(job.id).status == "cancelled"
    with pytest.raises(tc.JobFailedError, match="cancelled"):
        client.result(job.id)


def test_training_and_sweeping(server):
    with tc.Client(server.url) as client:
        assert client.train(pump(), "reinforce", episodes=200)["value"] is None
        swept = client.sweep(pump(), "discount", [0.5, 0.9], controllers=["mdp"])
    assert [point["value"] for point in swept["points"]] == [0.5, 0.9]


def test_a_batch_is_numbered_with_single_observations_and_returns_its_errors(client, name):
    client.twin(name, model="arx-twin").observe("Nominal")
    results = client.observe_many(
        [
            {"twin": name, "label": "Drift"},
            {"twin": f"{name}-new", "label": None, "model": "arx-twin"},
            {"twin": "absent", "label": None},
            {"twin": "bad/id", "label": None},
            {"twin": name, "label": float("nan")},
            {"twin": name, "label": "Drift"},
        ]
    )
    outcomes = [r.step if isinstance(r, tc.Decision) else type(r) for r in results]
    assert outcomes == [2, 1, tc.TwinNotFoundError, *[tc.InvalidRequestError] * 2, 3]
    assert client.twin(name).observe(None).step == 4


def test_refusals_are_raised_by_code_and_use_up_no_step(client, name):
    with pytest.raises(tc.TwinNotFoundError):
        client.twin(name).observe("Drift")
    twin = client.twin(name, model="arx-twin")
    with pytest.raises(tc.InvalidObservationError, match="did you mean 'Drift'"):
        twin.observe("Drft")
    assert twin.observe("Drift").step == 1
    with pytest.raises(tc.StepConflictError) as conflict:
        twin.observe("Nominal", step=1)
    assert conflict.value.current_step == 1
    with pytest.raises(tc.InvalidModelError, match="discount"):
        client.put_model(name, pump(discount=2))


def test_a_new_client_goes_on_from_the_last_step_and_leaves_other_settings(client, server, name):
    with tc.Client(server.url) as earlier:
        earlier.twin(name, mode="advisory").observe("Drift", step=41)
    decision = client.twin(name, model="arx-twin").observe("Drift")
    assert (decision.step, decision.applied_action) == (42, "NoAction")


def test_a_twin_that_has_vanished_is_made_again_with_its_settings(client, server, name):
    twin = client.twin(name, mode="advisory")
    twin.observe("Drift")
    server.http.delete(f"/v1/twins/{name}")
    assert (twin.observe("Drift").step, twin.state().mode) == (1, "advisory")


def test_senders_that_race_on_one_twin_lose_no_observation(server, name):
    def send(_):
        with tc.Client(server.url) as client:
            return [client.twin(name, model="arx-twin").observe("Nominal").step for _ in range(20)]

    with ThreadPoolExecutor(3) as pool:
        steps = [step for sent in pool.map(send, range(3)) for step in sent]
    assert sorted(steps) == list(range(1, 61))


def test_concurrent_batches_lose_no_observation(server, name):
    async def run():
        async with tc.AsyncClient(server.url) as client:
            batch = [{"twin": name, "model": "arx-twin", "label": "Nominal"}] * 2
            return await asyncio.gather(*(client.observe_many(batch) for _ in range(5)))

    assert sorted(d.step for results in asyncio.run(run()) for d in results) == list(range(1, 11))


def test_a_reset_by_someone_else_is_not_taken_for_a_gap(client, server, name):
    twin = client.twin(name, model="arx-twin")
    twin.observe(None, step=5000)
    twin.observe(None)
    server.http.post(f"/v1/twins/{name}/reset")
    server.http.post(f"/v1/twins/{name}/observations", json={"label": None})
    assert twin.observe(None).step == 2


def test_a_batch_heeds_the_settings_of_a_handle(client, name):
    client.twin(name, mode="advisory")
    results = client.observe_many([{"twin": name, "label": "Drift"}] * 2)
    assert results[1].applied_action == "NoAction"


def test_tasks_that_share_a_twin_take_turns(server, name):
    async def run():
        async with tc.AsyncClient(server.url) as client:
            twin = client.twin(name, model="arx-twin")
            return await asyncio.gather(*(twin.observe("Nominal") for _ in range(20)))

    assert [decision.step for decision in asyncio.run(run())] == list(range(1, 21))


def test_every_problem_that_the_client_can_meet_has_its_exception():
    unmet = {"ServiceError", "StartupError", "MethodNotAllowedError", "UnsupportedMediaTypeError"}
    for name, kind in inspect.getmembers(errors, inspect.isclass):
        if name.endswith("Error") and name not in unmet:
            assert tc.ApiError._by_key[kind.code] is getattr(tc, name)


def test_a_batch_keeps_its_order_when_another_sender_has_moved_or_reset_the_twin(server, name):
    labels = ["Drift", "Nominal", "SensorNoisy"]
    with tc.Client(server.url) as client:
        twin = client.twin(name, model="arx-twin")
        twin.observe(None)
        server.http.post(f"/v1/twins/{name}/observations", json={"label": None})
        client.observe_many({"twin": name, "label": label} for label in labels)
        assert [entry.label for entry in twin.history()] == [None, None, *labels]
        server.http.post(f"/v1/twins/{name}/reset")
        assert twin.observe(None).step == 1


@pytest.fixture(params=["sync", "async"])
def streaming(request):
    """Makes a client that streams and does not retry."""
    with ExitStack() as stack:

        def make(url):
            if request.param == "sync":
                return stack.enter_context(tc.Client(url, stream=True, retry_for=0))
            runner = stack.enter_context(asyncio.Runner())
            client = Awaited(tc.AsyncClient(url, stream=True, retry_for=0), runner)
            stack.callback(client.aclose)
            return client

        yield make


def test_a_streamed_batch_past_the_limit_is_too_large_and_the_stream_goes_on(streaming, new_server):
    client = streaming(new_server(max_body_bytes=5000).start().url)
    observation = {"twin": "a", "model": "arx-twin", "label": None}
    for count in (100, 9000):
        with pytest.raises(tc.TooLargeError, match="TWINMEND_MAX_BODY_BYTES"):
            client.observe_many([observation] * count)
    assert client.observe_many([observation])[0].step == 1


def test_a_streaming_client_sends_its_other_requests_by_the_proxy(streaming, server, monkeypatch):
    with proxies.nginx(f"location / {{ proxy_pass {server.url}; }}") as port:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("no_proxy", "")
        nowhere = f"http://127.0.0.1:{free_port()}"
        assert streaming(nowhere).model("arx-twin").version == 1
