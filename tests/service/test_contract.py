import subprocess
import sys
from pathlib import Path

from tests.support.server import wait_for

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(new_server, tmp_path):
    # Jobs that it submits stay queued behind one that never ends.
    server = new_server(concurrent_jobs=1, workers=1, max_queued_jobs=10_000).start()
    server.http.post("/v1/jobs/simulate", json={"controllers": ["mdp"], "trajectories": 10**7})
    wait_for(server.children)[0].suspend()
    program = Path(sys.executable).with_name("schemathesis")
    options = [
        "--checks",
        CHECKS,
        "--phases",
        "examples,fuzzing",
        "--max-examples",
        "12",
        "--seed",
        "1",
    ]
    # 503 with Retry-After is the documented answer while a model that it stored is being solved.
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "3xx", "4xx", "503"]\n'
    )
    done = subprocess.run(
        [program, "run", f"{server.url}/openapi.json", *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-6000:]
    assert "Traceback" not in server.log
