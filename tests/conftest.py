import itertools
import os
import secrets
import shutil
from contextlib import ExitStack

import hypothesis
import pytest
from threadpoolctl import threadpool_limits

import twinmend
from tests.support.server import Server

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")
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
def server(tmp_path_factory, solved_store):
    """A server that tests share, keeping apart by `name`."""
    with Server(tmp_path_factory.mktemp("shared")) as server:
        shutil.copytree(solved_store, server.database.parent)
        yield server.start()
        assert "Traceback" not in server.log


@pytest.fixture
def http(server):
    return server.http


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
