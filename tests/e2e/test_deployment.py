"""The service where people deploy it: in a cluster, behind proxies, and within the usual limits."""

import socket
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from urllib.parse import urljoin

import httpx
import kubernetes_validate
import psycopg
import pytest
import yaml
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.support import proxies
from tests.support.api import batch, history, observe, ok
from tests.support.models import ROOT
from tests.support.postgres import free_port
from tests.support.server import command, wait_for
from twinmend.scratch import remove_leftovers, scratch_folder
from twinmend_service.settings import read_settings
from twinmend_service.storage import opening
from twinmend_service.storage.sqlite import Sqlite


def test_the_variables_of_a_kubernetes_service_are_not_taken_for_settings(tmp_path, monkeypatch):
    link = "tcp://127.0.0.1:80"
    injected = {"port": link, "port_80_tcp": link, "service_host": "127.0.0.1", "service_port": 80}
    command("solve", "arx-twin", "--solver=qmdp", cwd=tmp_path, **injected)
    monkeypatch.setenv("TWINMEND_PORT", link)
    assert (read_settings().port, read_settings(port=81).port) == (8000, 81)


def test_the_manifest_fits_the_schemas_and_its_probes_are_answered(server):
    deployment, service = yaml.safe_load_all((ROOT / "deploy" / "kubernetes.yaml").read_text())
    for resource in (deployment, service):
        kubernetes_validate.validate(resource, "1.35", strict=True)
    [container] = deployment["spec"]["template"]["spec"]["containers"]
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        ok(server.http.get(container[probe]["httpGet"]["path"], headers={"Host": "pod"}))


def test_composes_service_answers_to_its_name(new_server):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    hosts = services["twinmend"]["environment"]["TWINMEND_ALLOWED_HOSTS"]
    http = new_server(allowed_hosts=hosts, allow_anonymous=True).start().http
    statuses = [http.get("/v1/fleet", headers={"Host": h}) for h in ("twinmend:8000", "other")]
    assert [response.status_code for response in statuses] == [200, 403]


@pytest.mark.parametrize("way", ["pgbouncer", "second host"])
def test_replicas_race_whatever_lies_between_and_whatever_the_default_isolation(
    new_server, postgres, solved_postgres, way
):
    direct = postgres.new_database(solved_postgres)
    with ExitStack() as stack, psycopg.connect(direct, autocommit=True) as admin:
        strict = "default_transaction_isolation = serializable"
        admin.execute(f"ALTER DATABASE {admin.info.dbname} SET {strict}")
        if way == "pgbouncer":
            hosts = f"127.0.0.1:{stack.enter_context(proxies.pgbouncer(postgres))}"
        else:
            hosts = f"127.0.0.1:{free_port()},127.0.0.1:{postgres.port}"
        url = direct.replace(f"127.0.0.1:{postgres.port}", hosts)
        servers = [new_server(database_url=url).launch() for _ in range(2)]
        both = [server.wait_until_ready().http for server in servers]

        def send(n):
            observe(both[n % 2], "shared", None)
            pair = [{"twin": t, "model": "arx-twin", "label": None} for t in ("x", f"new-{n // 2}")]
            assert all("error" not in each for each in batch(both[n % 2], pair))

        with ThreadPoolExecutor(8) as pool:
            list(pool.map(send, range(100)))
        assert [len(history(both[0], twin)) for twin in ("shared", "x", "new-7")] == [100, 100, 2]
        if way == "pgbouncer":  # its sessions serve other programs too
            with psycopg.connect(url) as other:
                assert other.execute("SHOW lock_timeout").fetchone() == ("0",)


def test_behind_a_prefix_a_jobs_location_and_the_docs_requests_keep_it(new_server, browser):
    server = new_server().start()
    passing = f"proxy_pass {server.url}/; proxy_set_header Host $http_host;"
    telling = f"location /a/b/ {{ {passing} proxy_set_header X-Forwarded-Prefix /a/b; }}"
    with proxies.nginx(f"{telling} location /silent/ {{ {passing} }}") as port:
        root = f"http://127.0.0.1:{port}"
        job = httpx.post(f"{root}/a/b/v1/jobs/solve", json={"solver": "qmdp"})
        assert ok(httpx.get(urljoin(root, job.headers["Location"])))["id"] == job.json()["id"]
        assert ok(httpx.get(f"{root}/a/b/openapi.json"))["servers"] == [{"url": "/a/b"}]
        page = browser.new_page()
        page.goto(f"{root}/silent/docs")
        page.get_by_text("Observe", exact=True).last.click()
        page.get_by_role("button", name="Execute").click()
        assert '"twin": "pump-7"' in page.locator(".live-responses-table pre").first.inner_text()


@pytest.mark.parametrize("prefix", ["//elsewhere", "https://elsewhere", "/a b", "/\\elsewhere"])
def test_a_prefix_that_is_no_plain_path_is_ignored(server, prefix):
    answer = server.http.get("/openapi.json", headers={"X-Forwarded-Prefix": prefix})
    assert "servers" not in ok(answer)


def test_head_is_get_without_the_body(server, name):
    observe(server.http, name, "Drift")
    twin = f"/v1/twins/{name}"
    for path in ("/", "/docs", "/readyz", twin, f"{twin}/history.csv", "/v1/twins/absent"):
        head, get = server.http.head(path), server.http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        for header in ("content-type", "content-length"):
            assert head.headers.get(header) == get.headers.get(header)


def limited_to(option):
    return (
        "sh",
        "-c",
        f'ulimit {option} 200; exec "$@"',
        "-",
        sys.executable,
        "-m",
        "twinmend_service",
    )


def open_streams(stack, server, count):
    for _ in range(count):
        stack.enter_context(connect(f"ws{server.url.removeprefix('http')}/v1/stream"))


def test_a_soft_limit_of_open_files_is_raised(new_server):
    server = new_server(program=limited_to("-Sn")).start()
    with ExitStack() as stack:
        open_streams(stack, server, 220)
        ok(httpx.get(f"{server.url}/v1/fleet"))


def test_at_a_hard_limit_of_open_files_probes_are_answered_and_the_log_says_why(new_server):
    server = new_server(program=limited_to("-n")).start()
    assert "raise `ulimit -n`" in server.log
    with ExitStack() as stack:
        with pytest.raises(InvalidStatus, match="503"):
            open_streams(stack, server, 220)
        for _ in range(8):  # connections that say nothing
            for _ in range(15):
                stack.enter_context(
                    socket.create_connection(("127.0.0.1", server.settings["port"]))
                )
            wait_for(lambda: server.open_files() < 180)
            ok(httpx.get(f"{server.url}/healthz"))
        assert "closing the idle ones" in server.log


def test_what_a_killed_upload_left_is_gone_after_the_next_start(new_server, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    server = new_server().start()
    with socket.create_connection(("127.0.0.1", server.settings["port"])) as upload:
        head = "POST /v1/datasets HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999\r\n\r\n"
        upload.sendall(head.encode() + b"a,b\n" * 5000)
        wait_for(lambda: list(temporary.iterdir()))
        server.kill()
    server.start()
    assert list(temporary.iterdir()) == []


def test_a_scratch_folder_in_use_is_no_leftover(tmp_path):
    with scratch_folder(tmp_path) as folder:
        remove_leftovers(tmp_path)
        assert list(tmp_path.iterdir()) == [folder]
    assert list(tmp_path.iterdir()) == []


HALF_WRITE = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.executescript("PRAGMA journal_mode = DELETE; PRAGMA cache_size = 1; BEGIN;")
database.execute("CREATE TABLE unfinished AS SELECT zeroblob(1000000)")
os.kill(os.getpid(), 9)
"""


@pytest.mark.parametrize("restored", [False, True])
def test_a_journal_that_a_kill_left_is_rolled_back(tmp_path, restored):
    path = tmp_path / "twinmend.db"
    if restored:
        Sqlite(path).close()
    subprocess.run([sys.executable, "-c", HALF_WRITE, path])
    assert path.with_name("twinmend.db-journal").stat().st_size > 0
    Sqlite(path).close()
    with closing(sqlite3.connect(path)) as database:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    assert {"twins", "unfinished"} & tables == {"twins"}


@pytest.mark.parametrize(
    ("hosts", "query"),
    [
        ("one,two:5433", {"host": "one,two", "port": "5432,5433"}),
        ("[::1]:1,[::2]:2", {"host": "::1,::2", "port": "1,2"}),
    ],
)
def test_a_list_of_hosts_is_read_as_libpq_reads_it(hosts, query):
    url = opening._parsed(f"postgresql://me:a,b@{hosts}/db")
    assert (url.password, url.query) == ("a,b", query | {"target_session_attrs": "read-write"})
    assert opening._parsed("postgresql://me:a,b@one/db").host == "one"
