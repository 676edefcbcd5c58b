import subprocess
import sys

import distributed
import msgspec
import pytest

import twinmend
from tests.support.api import finished, ok, submit
from tests.support.postgres import free_port
from tests.support.server import wait_for
from twinmend_service import extras
from twinmend_service.errors import StartupError


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its process with those of two workers."""
    port = free_port()
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *local], cwd=tmp_path, stderr=subprocess.DEVNULL
        )
        for role in (["scheduler", "--port", str(port)], worker, worker)
    ]
    yield address, processes
    for process in processes:
        process.kill()
        process.wait()


def test_a_job_on_dask_survives_a_lost_worker_and_equals_the_local_result(cluster, new_server, arx):
    address, (scheduler, worker, _) = cluster
    request = {"controllers": ["qmdp", "topsis"], "trajectories": 40_000, "seed": 2}
    with distributed.Client(address, timeout=60) as dask:
        dask.wait_for_workers(2)
        http = new_server(dask_scheduler=address).start().http
        job = submit(http, "simulate", **request)
        wait_for(
            lambda: all(dask.processing().values()) and len(sum(dask.processing().values(), ())) > 2
        )
        worker.kill()
    ended = finished(http, job)
    assert (ended["status"], ended["attempts"]) == ("succeeded", 1)
    local = msgspec.to_builtins(twinmend.simulate(arx, **request))
    assert ok(http.get(f"/v1/jobs/{job['id']}/result")) == local

    assert "twinmend_dask_up 1.0" in http.get("/metrics").text
    scheduler.kill()
    scheduler.wait()
    assert "Dask" in ok(http.get("/readyz"))["warnings"][0]
    assert "twinmend_dask_up 0.0" in http.get("/metrics").text


def test_a_missing_extra_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(StartupError, match=r"pip install '\.\[dask\]'"):
        extras.require_extra("dask", "TWINMEND_DASK_SCHEDULER")
