import json
import sqlite3
import sys
from contextlib import closing

import httpx
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import make_url

from tests.support.api import everything, observe, ok, put_model
from tests.support.models import PUMP_FILE, pump
from tests.support.postgres import free_port
from tests.support.server import Server, command, wait_for
from twinmend_service.storage.postgres import Postgres
from twinmend_service.storage.schema import metadata
from twinmend_service.storage.sqlite import Sqlite


def refusal(**settings):
    done = command("serve", check=False, **{"port": 0} | settings)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    return done.stderr


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


def test_a_folder_of_models_is_loaded_and_a_bad_file_is_named(new_server, tmp_path):
    (tmp_path / "pump.yaml").write_bytes(PUMP_FILE.read_bytes())
    (tmp_path / "valve.JSON").write_text(json.dumps(pump(discount=0.8)), "utf-16")
    (tmp_path / "broken.yaml").write_text("states: [A]\ndiscont: 1")
    (tmp_path / "arx-twin.yaml").write_text("[")
    (tmp_path / "bad name.yaml").write_bytes(PUMP_FILE.read_bytes())
    server = new_server(models_dir=tmp_path).start()
    models = {model["name"]: model["status"] for model in everything(server.http, "/v1/models")}
    assert models == {"arx-twin": "ready", "pump": "ready", "valve": "ready"}
    assert "broken.yaml': unknown key 'discont'" in server.log
    assert "bad name.yaml" in server.log


def test_a_restart_solves_nothing_and_undoes_nothing_until_a_file_changes(new_server, tmp_path):
    file = tmp_path / "pump.json"
    file.write_text(json.dumps(pump()))
    server = new_server(models_dir=tmp_path).start()
    uploaded = put_model(server.http, "pump", pump(discount=0.8))
    server.stop()
    server.start()
    assert "is active" not in server.log
    assert ok(server.http.get("/v1/models/pump")) == uploaded
    server.stop()
    file.write_text(json.dumps(pump(discount=0.7)))
    assert observe(server.start().http, "a", None, model="pump")["model_version"] == 3


def test_the_migrations_build_the_schema(tmp_path):
    with closing(Sqlite(tmp_path / "new.db")) as database, database.reading.connect() as reader:
        assert compare_metadata(MigrationContext.configure(reader), metadata) == []


def test_the_migrations_build_the_schema_on_postgresql(postgres):
    with closing(Postgres(make_url(postgres.new_database()))) as database:
        context = MigrationContext.configure(database.reading.connect())
        assert compare_metadata(context, metadata) == []


@pytest.mark.parametrize(("sync", "level"), [("normal", 1), ("full", 2)])
def test_the_sync_setting_reaches_the_writing_connection(tmp_path, sync, level):
    with closing(Sqlite(tmp_path / "a.db", sync=sync)) as database:
        assert database.writing.connect().exec_driver_sql("PRAGMA synchronous").scalar() == level


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE alembic_version SET version_num = '9999'", "newer release"),
        ("DROP TABLE alembic_version", "another program's tables"),
    ],
)
def test_a_store_that_is_not_ours_is_refused_untouched(new_server, change, message):
    path = new_server().database
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(change)
    before = contents(path.parent)
    assert message in refusal(data_dir=path.parent)
    assert contents(path.parent) == before


def test_a_file_that_is_no_database_is_refused_untouched(tmp_path):
    (tmp_path / "twinmend.db").write_text("notes " * 1000)
    assert "not a database" in refusal(data_dir=tmp_path)
    assert contents(tmp_path) == {"twinmend.db": b"notes " * 1000}


def test_a_second_process_is_refused_the_store_and_the_port(new_server, tmp_path):
    server = new_server().start()
    assert "in use by another twinmend process" in refusal(data_dir=server.database.parent)
    assert "cannot listen" in refusal(data_dir=tmp_path / "other", port=server.settings["port"])
    assert observe(server.http, "a", None)["step"] == 1


@pytest.mark.parametrize(
    "setting",
    [{"history_limit": 0}, {"sync": "fast"}, {"models_dir": "absent"}, {"database_url": "x"}],
)
def test_a_bad_setting_is_named(tmp_path, setting):
    assert f"TWINMEND_{next(iter(setting)).upper()}" in refusal(data_dir=tmp_path, **setting)


def test_probes_are_answered_during_a_long_first_solve_but_serving_is_not_announced(tmp_path):
    code = "from twinmend_service import api, cli; import twinmend_service.api.server; "
    program = (sys.executable, "-c", f"{code}api.server._BUILTIN_WAIT_SECONDS = 0; cli.main()")
    with Server(tmp_path, program, port=free_port()).launch() as server:
        [worker] = wait_for(server.children)
        worker.suspend()
        wait_for(lambda: "answering probes" in server.log)
        assert httpx.get(f"{server.url}/readyz").status_code == 503
        assert "serving on" not in server.log
        worker.resume()
        wait_for(lambda: "serving on" in server.log)
        body = {"model": "arx-twin", "label": "Drift"}
        ok(httpx.post(f"{server.url}/v1/twins/a/observations", json=body))
