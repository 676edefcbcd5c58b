import msgspec
import pytest

import twinmend
from tests.support.api import everything, finished, observe, ok, refused, result, submit
from tests.support.models import pump
from tests.support.server import gone, wait_for

LONG = {"controllers": ["qmdp"], "trajectories": 10_000_000}
SHORT = {"model": pump(), "controllers": ["mdp", "qmdp"], "trajectories": 200}


def under_way(server, job):
    """Wait until a long job has made progress on its pool, and return its processes."""
    wait_for(lambda: len(server.children()) >= 3, 120)
    wait_for(lambda: ok(server.http.get(f"/v1/jobs/{job['id']}"))["progress"] > 0.1)
    return server.children()


def test_a_solve_stores_a_policy_that_decides(http):
    response = http.post("/v1/jobs/solve", json={"solver": "qmdp"})
    assert (response.status_code, response.json()["status"]) == (202, "queued")
    job = finished(http, ok(http.get(response.headers["Location"])))
    assert (job["status"], job["progress"], job["request"]["model"]) == ("succeeded", 1, "arx-twin")
    solved = ok(http.get(f"/v1/jobs/{job['id']}/result"))
    assert solved["mdp_values"]["Nominal"] == pytest.approx(99.91292, abs=5e-6)
    assert (solved["lower"], solved["upper"]) == (None, None)
    answer = ok(http.post(f"/v1/policies/{solved['policy']}/decide", json={"belief": {"Drift": 1}}))
    assert answer["action"] == "BiasCorrect"


def test_a_simulation_equals_the_librarys_and_has_a_report_and_tables(http):
    job = finished(http, submit(http, "simulate", **SHORT, seed=5))
    url = f"/v1/jobs/{job['id']}"
    local = twinmend.simulate(
        twinmend.load_model(pump()), ["mdp", "qmdp"], trajectories=200, seed=5
    )
    assert ok(http.get(f"{url}/result")) == msgspec.to_builtins(local)
    assert "seed 5" in http.get(f"{url}/report").text
    assert job["tables"] == ["comparisons", "controllers", "detection"]
    assert http.get(f"{url}/tables/controllers.csv").text.count("\n") == 3
    refused(http.get(f"{url}/tables/absent"), 404, "not_found")


def test_pomdp_is_the_active_policy_and_a_trained_policy_can_be_compared(http):
    trained = result(http, "train", learner="reinforce", protocol="per_event")
    assert len(trained["learning_curve"]["mean_return"]) == 100
    compared = result(
        http, "simulate", controllers=["pomdp", trained["policy"]], protocol="per_event"
    )
    active = ok(http.get("/v1/models/arx-twin"))["policy"]
    assert compared["controllers"]["pomdp"]["options"]["policy"] == active
    assert compared["controllers"][trained["policy"]]["mean_return"] > 88


def test_an_idempotency_key_gives_one_job_and_only_for_one_request(http, name):
    def post(**request):
        return http.post("/v1/jobs/solve", json=request, headers={"Idempotency-Key": name})

    assert ok(post(solver="qmdp"))["id"] == ok(post(solver="qmdp", seed=0))["id"]
    refused(post(solver="pbvi"), 409, "idempotency_conflict")


@pytest.mark.parametrize(
    ("kind", "request_", "status", "code", "cause"),
    [
        ("simulate", {"trajectories": 10**9}, 413, "too_large", "MAX_JOB_STEPS"),
        ("simulate", {"trajectories": 10**8, "horizon": 0.02}, 413, "too_large", "trajectories"),
        ("train", {"episodes": 10**7, "horizon": 1000}, 413, "too_large", "steps"),
        ("sweep", {"parameter": "reward_noise", "trajectories": 10**6}, 413, "too_large", "steps"),
        ("solve", {"time_limit": 10**6}, 413, "too_large", "time_limit"),
        ("solve", {"model": "absent"}, 404, "model_not_found", "absent"),
        ("solve", {"model": pump(discount=2)}, 422, "invalid_model", "discount"),
        ("solve", {"solvr": "auto"}, 422, "invalid_request", "did you mean 'solver'"),
        ("simulate", {"controllers": [{"policy": "p0"}]}, 404, "policy_not_found", "p0"),
        (
            "simulate",
            {"model": pump(), "controllers": ["topsis"]},
            422,
            "invalid_request",
            "case study",
        ),
        ("sweep", {"parameter": "discount", "values": [1.5]}, 422, "invalid_request", "1.5"),
    ],
)
def test_a_bad_job_is_refused_at_submission(http, kind, request_, status, code, cause):
    assert cause in refused(http.post(f"/v1/jobs/{kind}", json=request_), status, code)


def test_cancelling_ends_every_process_and_twins_are_served_meanwhile(new_server):
    server = new_server(workers=2).start()
    job = submit(server.http, "simulate", **LONG)
    url = f"/v1/jobs/{job['id']}"
    processes = under_way(server, job)
    refused(server.http.get(f"{url}/result"), 409, "job_not_finished")
    assert observe(server.http, "a", "Drift")["action"] == "BiasCorrect"
    assert ok(server.http.post(f"{url}/cancel"))["status"] == "cancelled"
    wait_for(lambda: gone(processes), 10)
    refused(server.http.get(f"{url}/result"), 409, "job_failed")


@pytest.mark.parametrize("stop", ["stop", "kill"])
def test_no_worker_outlives_the_server_and_the_job_runs_again(new_server, stop):
    server = new_server(workers=2).start()
    job = submit(server.http, "simulate", **LONG)
    processes = under_way(server, job)
    getattr(server, stop)()
    wait_for(lambda: gone(processes), 10)
    wait_for(server.start().children)
    again = ok(server.http.get(f"/v1/jobs/{job['id']}"))
    assert (again["status"], again["attempts"]) == ("running", {"stop": 1, "kill": 2}[stop])


def test_a_job_survives_a_dead_worker_with_the_same_result(new_server):
    server = new_server().start()
    job = submit(server.http, "simulate", **SHORT)
    wait_for(server.children)[0].kill()
    assert finished(server.http, job)["attempts"] == 2
    survived = ok(server.http.get(f"/v1/jobs/{job['id']}/result"))
    assert survived == result(server.http, "simulate", **SHORT)


def test_a_job_whose_pool_loses_a_process_starts_again(new_server):
    server = new_server(workers=2).start()
    job = submit(server.http, "simulate", **LONG)
    next(p for p in under_way(server, job) if "spawn_main" in " ".join(p.cmdline())).kill()
    wait_for(lambda: ok(server.http.get(f"/v1/jobs/{job['id']}"))["attempts"] == 2)


def test_the_queue_and_the_finished_jobs_are_bounded(new_server):
    http = new_server(max_queued_jobs=3, concurrent_jobs=1, job_history_limit=2).start().http
    jobs = [submit(http, "simulate", **LONG) for _ in range(3)]
    response = http.post("/v1/jobs/solve", json={})
    refused(response, 503, "overloaded")
    assert "Retry-After" in response.headers
    for job in jobs:
        ok(http.post(f"/v1/jobs/{job['id']}/cancel"))
    listed = everything(http, "/v1/jobs", limit=1, status="cancelled")
    assert [job["id"] for job in listed] == [jobs[2]["id"], jobs[1]["id"]]
    refused(http.get(f"/v1/jobs/{jobs[0]['id']}"), 404, "job_not_found")
