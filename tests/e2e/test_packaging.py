"""The built wheels, installed away from the checkout. Their dependencies are borrowed."""

import subprocess
import sys
import zipfile
from email import message_from_bytes

from hatchling.builders.wheel import WheelBuilder

import twinmend
import twinmend_client
from tests.support.api import observe
from tests.support.models import ROOT
from tests.support.server import Server


def unpacked_wheel(project, folder):
    [wheel] = WheelBuilder(str(project)).build(directory=str(folder), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(folder / "site")
    return folder / "site"


def test_the_wheel_serves_from_elsewhere(tmp_path, monkeypatch):
    site = unpacked_wheel(ROOT, tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(site))
    where = "import twinmend as a, twinmend_service as b, twinmend_client as c; print(a, b, c)"
    assert subprocess.check_output([sys.executable, "-c", where], text=True).count(str(site)) == 3
    with Server(tmp_path / "run", solve_time_limit=1).start() as server:
        assert observe(server.http, "a", "Drift")["action"] == "BiasCorrect"
        assert server.http.get("/docs").is_success


def test_the_client_alone_needs_only_httpx(tmp_path):
    site = unpacked_wheel(ROOT / "clients" / "python", tmp_path)
    [metadata] = site.glob("*.dist-info/METADATA")
    required = message_from_bytes(metadata.read_bytes()).get_all("Requires-Dist")
    assert [line for line in required if "extra ==" not in line] == ["httpx>=0.28"]
    assert (site / "twinmend_client" / "py.typed").exists()
    assert twinmend_client.__version__ == twinmend.__version__
