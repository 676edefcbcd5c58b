"""Several replicas on one PostgreSQL database, and what goes wrong around them."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import twinmend_client as tc
from tests.support.api import (
    batch,
    belief,
    everything,
    finished,
    history,
    observe,
    ok,
    post,
    put_model,
    refused,
    submit,
)
from tests.support.load import Load
from tests.support.models import pump
from tests.support.postgres import Postgres
from tests.support.server import command, wait_for


@pytest.fixture
def replicas(new_server, postgres, solved_postgres):
    url = postgres.new_database(like=solved_postgres)
    launched = [new_server(database_url=url).launch() for _ in range(2)]
    return [server.wait_until_ready() for server in launched]


def test_concurrent_starts_migrate_and_solve_once(new_server, postgres):
    url = postgres.new_database()
    servers = [new_server(database_url=url).launch() for _ in range(3)]
    for server in servers:
        assert observe(server.wait_until_ready().http, "a", None)["model_version"] == 1
    assert sum("is active" in server.log for server in servers) == 1


def test_any_replica_serves_any_twin_and_sees_what_the_other_did(replicas, arx):
    one, two = (server.http for server in replicas)
    labels = ["Nominal", "SensorNoisy", "SensorNoisy", "DynamicsOff"] * 50
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: observe((one, two)[n % 2], "a", labels[n]), range(200)))
        pairs = [
            [{"twin": t, "model": "arx-twin", "label": None} for t in ts] for ts in ("xy", "yx")
        ]
        list(pool.map(lambda n: batch((one, two)[n % 2], pairs[n % 2]), range(100)))
    entries, expected = history(two, "a"), arx.initial_belief
    assert (len(entries), len(history(one, "x"))) == (200, 100)
    for entry in entries:
        expected = arx.update(expected, entry["applied_action"], entry["label"])
        assert belief(entry) == pytest.approx(expected, abs=1e-12)

    for _ in range(150):  # until it trusts its cache again
        observe(one, "a", None)
    ok(two.post("/v1/twins/a/reset"))
    assert observe(one, "a", "Drift", step=1)["step"] == 1
    two.delete("/v1/twins/a")
    refused(post(one, "a", label="Drift", step=1), 404, "twin_not_found")

    put_model(one, "m", pump())
    observe(two, "b", None, model="m")
    put_model(one, "m", pump(discount=0.5))
    wait_for(lambda: observe(two, "b", None, model="m")["model_version"] == 2)
    one.delete("/v1/twins/b")
    ok(one.put("/v1/models/m", json=dict(arx.document)))
    observe(one, "b", None, model="m")
    assert ok(post(two, "b", label="Drift"))["regime"] == "Drift"


def test_kill_9_of_a_replica_while_clients_race_on_both(replicas, arx):
    urls = [server.url for server in replicas]
    with Load(arx, urls, twins=4, stream=True).running() as load:
        for server in replicas:
            load.advance(30)
            server.kill()
            server.start()
        load.advance(20)
    load.audit(urls[0])


def test_a_dead_replicas_job_is_taken_over(replicas):
    job = submit(replicas[0].http, "simulate", controllers=["mdp"], trajectories=20_000)
    [holder] = wait_for(lambda: [server for server in replicas if server.children()])
    holder.kill()
    [other] = (server for server in replicas if server is not holder)
    ended = finished(other.http, job)
    assert (ended["status"], ended["attempts"]) == ("succeeded", 2)


def test_the_service_recovers_unaided_from_a_crash_of_postgresql(new_server, arx):
    with Postgres() as postgres:
        server = new_server(database_url=postgres.new_database()).start()
        with Load(arx, [server.url], twins=3).running() as load:
            load.advance(30)
            postgres.crash()
            refused(server.http.get("/readyz"), 503, "store_unavailable")
            assert server.http.get("/healthz").is_success
            postgres.start()
            load.advance(30)
        wait_for(lambda: server.http.get("/readyz").is_success)
        load.audit(server.url)
        assert "Traceback" not in server.log


def test_a_live_store_is_backed_up_and_a_stopped_one_copied_into_postgresql(
    new_server, postgres, tmp_path
):
    server = new_server().start()
    folder, url = server.database.parent, postgres.new_database()
    ok(server.http.put("/v1/twins/a", json={"initial_belief": [0.25] * 4}))
    batch(server.http, [{"twin": "a", "label": "Drift"}] * 50)
    before = everything(server.http, "/v1/twins"), history(server.http, "a")
    command("backup", tmp_path / "twinmend.db", "--data-dir", folder)
    assert "in use" in command("copy-store", url, "--data-dir", folder, check=False).stderr
    server.stop()
    command("copy-store", url, "--data-dir", folder)
    assert (
        "already holds data" in command("copy-store", url, "--data-dir", folder, check=False).stderr
    )
    with closing(sqlite3.connect(tmp_path / "twinmend.db")) as backup:
        assert backup.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    for copy in (new_server(database_url=url).start(), new_server(data_dir=tmp_path).start()):
        assert (everything(copy.http, "/v1/twins"), history(copy.http, "a")) == before
        with tc.Client(copy.url) as client:
            assert [client.twin(t, model="arx-twin").observe(None).step for t in "ab"] == [51, 1]


def test_a_cached_twin_of_a_model_whose_states_changed_is_read_afresh(replicas, arx):
    one, two = (server.http for server in replicas)
    put_model(one, "m", pump())
    observe(two, "a", None, model="m")
    one.delete("/v1/twins/a")
    ok(one.put("/v1/models/m", json=dict(arx.document)))
    observe(one, "a", None, model="m")
    observe(two, "newer", None, model="m")  # so that it knows of the new version
    assert observe(two, "a", "Drift", model="m")["step"] == 2
