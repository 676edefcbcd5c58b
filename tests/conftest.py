import gc
import itertools
import os
import secrets
import shutil
from contextlib import ExitStack

import hypothesis
import pytest
from threadpoolctl import threadpool_limits

import twinmend
from tests.support.postgres import Postgres
from tests.support.server import Server, command

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")
gc.set_threshold(50_000)  # as the service does
threadpool_limits(1)  # the test processes already fill the cores


@pytest.fixture(scope="session")
def arx():
    return twinmend.load_model("arx-twin")


@pytest.fixture(scope="session")
def arx_policy(arx):
    return twinmend.solve(arx, time_limit=120)


@pytest.fixture(scope="session")
def solved_store(tmp_path_factory):
    """A data folder in which the built-in model is solved, to spare each test that wait."""
    with Server(tmp_path_factory.mktemp("solved"), solve_time_limit=120).start() as server:
        server.stop()
    return server.database.parent


@pytest.fixture
def new_server(tmp_path, solved_store):
    """Makes servers of the test's own, not yet started."""
    numbers = itertools.count()
    with ExitStack() as servers:

        def make(**settings):
            server = Server(tmp_path / f"server-{next(numbers)}", **settings)
            if not server.database.parent.exists():
                shutil.copytree(solved_store, server.database.parent)
            return servers.enter_context(server)

        yield make


@pytest.fixture(scope="session")
def postgres():
    with Postgres("-c fsync=off") as server:
        yield server


@pytest.fixture(scope="session")
def solved_postgres(postgres, solved_store):
    url = postgres.new_database()
    command("copy-store", url, "--data-dir", solved_store)
    return url


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    """The settings for a new database of each kind."""
    if request.param == "sqlite":
        return {}
    like = request.getfixturevalue("solved_postgres")
    return {"database_url": request.getfixturevalue("postgres").new_database(like)}


def _shared_server(folder, solved_store, **settings):
    with Server(folder, **settings) as server:
        shutil.copytree(solved_store, server.database.parent)
        yield server.start()
        assert "Traceback" not in server.log


@pytest.fixture(scope="session")
def server(tmp_path_factory, solved_store):
    """A server on SQLite that tests share, keeping apart by `name`."""
    yield from _shared_server(tmp_path_factory.mktemp("shared"), solved_store)


@pytest.fixture(scope="session")
def postgres_server(tmp_path_factory, solved_store, postgres, solved_postgres):
    url = postgres.new_database(solved_postgres)
    yield from _shared_server(tmp_path_factory.mktemp("shared"), solved_store, database_url=url)


@pytest.fixture(params=["server", "postgres_server"], ids=["sqlite", "postgres"])
def either_server(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def http(either_server):
    return either_server.http


@pytest.fixture
def name():
    return f"t{secrets.token_hex(4)}"


@pytest.fixture(scope="module")  # Playwright's event loop must not outlast its tests
def browser():
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not on PATH; install it, or set CHROMIUM, to test the pages")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
