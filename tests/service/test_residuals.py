"""Live twins on a model with a surrogate: their memory, their reference and their channels."""

import copy

import numpy as np
import pytest

import twinmend_client
from tests.support.api import batch, belief, history, ok, post, put_model, result
from tests.support.machines import calibrated, policy_of, replayed, run

N = 30


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    rng = np.random.default_rng(0)
    runs = [run(rng, 100, 40, shift=(2.5, 0, 0), offsets=10) for _ in range(6)]
    return calibrated(tmp_path_factory.mktemp("plant") / "a.csv", runs, healthy_rows=N)


def test_a_twin_equals_its_replay_through_kills(plant, new_server, database, tmp_path):
    states, values = run(np.random.default_rng(1), 60, 30, shift=(4, 0, 0), offsets=10)
    values[::7, 1] = np.nan
    expected = replayed(policy_of(plant), tmp_path / "b.csv", [(states, values)]).advice
    server, decisions = new_server(solve_precision=0.5, **database).start(), []
    put_model(server.http, "pump", plant.document)
    ok(server.http.put("/v1/twins/p", json={"model": "pump", "mode": "advisory"}))
    for step, row in enumerate(values.round(5).tolist()):
        if step in (N // 2, 65):
            server.kill()
            server.start()
        decisions.append(ok(post(server.http, "p", features=[x if x == x else None for x in row])))
    for decision, row in zip(decisions, expected, strict=True):
        assert decision["belief"] == pytest.approx(row.belief, abs=1e-9)
        assert (decision["warming_up"], decision["misfit"]) == (row.warming_up, row.misfit)
    assert "channels" not in decisions[-1]
    assert history(server.http, "p")[-1]["channels"][0]["name"] == "vib"


def test_a_backlog_in_closed_loop_equals_single_steps(plant, server, name):
    put_model(http := server.http, name, plant.document)
    rng = np.random.default_rng(2)
    values = np.vstack([run(rng, 50, 12, shift=(5, 0, 0))[1] for _ in range(3)]).tolist()
    singly = [ok(post(http, name, model=name, features=row)) for row in values]
    twins = [f"{name}-a", f"{name}-b"]
    batch(http, [{"twin": t, "model": name, "features": row} for row in values[:-9] for t in twins])
    batch(http, [{"twin": twin, "features": row} for row in values[-9:] for twin in twins])
    assert 3 <= sum(each["action"] != "NoAction" for each in singly) < 60
    for twin in twins:
        stored = history(http, twin)
        assert np.array(list(map(belief, stored))) == pytest.approx(
            np.array(list(map(belief, singly)))
        )
        assert [e.get("channels") for e in stored] == [
            e.get("channels") for e in history(http, name)
        ]
    assert result(http, "learn", model=name)["steps"] == 3 * len(values)


def test_an_overhaul_takes_a_new_reference_and_explain_names_the_channels(
    plant, either_server, name
):
    put_model(either_server.http, name, plant.document)
    rng = np.random.default_rng(3)
    with twinmend_client.Client(either_server.url) as client:
        twin = client.twin(name, model=name, mode="advisory")

        def follow(rows, shift):
            values = run(rng, 0, rows, shift=shift)[1].tolist()
            return [twin.observe(features=each, explain=True) for each in values][-1]

        assert (follow(N + 10, (0, 0, 0)).channels, follow(15, (6, 0, 0)).regime) == ([], "Worn")
        assert follow(1, (6, 0, 0)).channels[0] | {"size": 0} == {
            "name": "vib",
            "sign": "high",
            "size": 0,
        }
        assert twin.retake_reference().warming_up
        assert follow(N, (6, 0, 0)).warming_up
        after = follow(10, (6, 0, 0))
        assert (after.warming_up, after.action, after.step) == (False, "NoAction", 2 * N + 36)


def test_a_version_that_differs_only_in_its_limits_is_served(plant, server, name):
    put_model(http := server.http, name, plant.document)
    document = copy.deepcopy(plant.document)
    document["emissions"]["limits"]["absences"] = {"heat": 0}
    first = ok(post(http, name, model=name, features=[0, 0, 0]))
    put_model(http, name, document)
    last = batch(http, [{"twin": name, "features": {"vib": n}} for n in range(10)])[-1]
    assert (first["misfit"], last["misfit"]) == (False, True)
