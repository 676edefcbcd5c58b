import subprocess
import sys

import pytest

from tests.support.models import ROOT


@pytest.mark.parametrize(
    ("example", "shows"),
    [("library.py", "Replace"), ("live_twin.py", "Replace"), ("fleet.py", "NoAction")],
)
def test_an_example_runs(server, tmp_path, example, shows):
    program = [sys.executable, ROOT / "examples" / example, server.url]
    assert shows in subprocess.check_output(program, cwd=tmp_path, text=True)
