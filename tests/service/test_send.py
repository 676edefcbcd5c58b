import json
import subprocess
import sys

import numpy as np
import pytest

import twinmend
import twinmend_client as tc
from tests.support.api import belief, history, observe, ok, put_model
from tests.support.models import log_rows, public_file, pump, write_csv
from tests.support.server import clean_environment, command, wait_for
from twinmend import InputError
from twinmend_service.cli.app import app

MODEL = pump(label_persistence=0.3, durations={"Replace": 2})
COLUMNS = {"label": "label", "action": "done", "episode": "run"}
FLAGS = [f"--{flag}={column}" for flag, column in COLUMNS.items()]


@pytest.fixture
def send(server, capsys):
    put_model(server.http, "sent-pump", MODEL)

    def run(*arguments, model="sent-pump"):
        given = ["send", "--url", server.url, "--model", model, "--json", *map(str, arguments)]
        app(given, standalone_mode=False)
        return json.loads(capsys.readouterr().out)["twins"]

    return run


def write_log(path, count, seed=0, run_length=40):
    rows = log_rows(twinmend.load_model(pump()), count, seed, tend=0.5)
    rows = [[n // run_length, "" if n % 7 == 3 else z, a] for n, (_, z, a) in enumerate(rows)]
    return write_csv(path, ["run", "label", "done"], rows)


def assert_stored_as_replayed(http, twin, document, log, **columns):
    policy = twinmend.solve(twinmend.load_model(document), "qmdp")
    replayed = [
        list(each.belief.values()) for each in twinmend.replay(policy, log, **columns).advice
    ]
    episodes = range(1, ok(http.get(f"/v1/twins/{twin}"))["episode"] + 1)
    stored = [belief(entry) for n in episodes for entry in history(http, twin, episode=n)]
    assert np.array(stored) == pytest.approx(np.array(replayed), abs=1e-12)


def test_each_file_gets_a_twin_and_sending_again_doubles_nothing(server, send, name, tmp_path):
    logs = [write_log(tmp_path / f"{name} {seed}.csv", 100, seed) for seed in (1, 2)]
    first, again = send(*logs, *FLAGS, "--batch", 16), send(*logs, *FLAGS)
    for seed, log in enumerate(logs, 1):
        twin = f"{name}-{seed}"
        assert (first[twin]["already_stored"], again[twin]["already_stored"]) == (0, 100)
        assert sum(first[twin]["actions"].values()) == 100
        assert_stored_as_replayed(server.http, twin, MODEL, log, **COLUMNS)


@pytest.mark.parametrize(("rows", "was_reset"), [(1, False), (40, False), (40, True), (41, False)])
def test_it_goes_on_from_anywhere(server, send, name, tmp_path, rows, was_reset):
    send(write_log(tmp_path / "log.csv", rows), *FLAGS, "--twin", name)
    if was_reset:
        ok(server.http.post(f"/v1/twins/{name}/reset"))
    log = write_log(tmp_path / "log.csv", 100)
    assert send(log, *FLAGS, "--twin", name)[name]["already_stored"] == rows
    assert_stored_as_replayed(server.http, name, MODEL, log, **COLUMNS)


def test_it_goes_on_after_it_was_killed(server, send, name, tmp_path):
    log = write_log(tmp_path / f"{name}.csv", 3000, run_length=700)
    arguments = ["send", log, "--url", server.url, "--model", "sent-pump", *FLAGS, "--batch=1"]
    program = [sys.executable, "-m", "twinmend_service", *arguments]
    with subprocess.Popen(program, env=clean_environment()) as sender:
        wait_for(lambda: server.http.get(f"/v1/twins/{name}").json().get("observations", 0) > 20)
        sender.kill()
    done = command(*arguments[:-1], "--batch=100")
    assert "were already stored" in done.stdout
    assert f"{name}: 100%" in done.stderr
    assert_stored_as_replayed(server.http, name, MODEL, log, **COLUMNS)


def test_a_batch_whose_answer_is_lost_counts_once(server, send, name, tmp_path, monkeypatch):
    observe_many = tc.Client.observe_many

    def twice(client, observations):
        observe_many(client, observations)
        return observe_many(client, observations)

    monkeypatch.setattr(tc.Client, "observe_many", twice)
    send(log := write_log(tmp_path / f"{name}.csv", 100), *FLAGS, "--batch", 30)
    assert_stored_as_replayed(server.http, name, MODEL, log, **COLUMNS)


def test_a_twin_with_other_readings_is_left_alone_unless_a_new_episode_is_asked_for(
    server, send, name, tmp_path
):
    log = write_log(tmp_path / f"{name}.csv", 30)
    observe(server.http, name, "Worn", "sent-pump", applied_action="Replace")
    with pytest.raises(InputError, match="not this log's"):
        send(log, *FLAGS)
    for stored in (0, 30):
        assert send(log, *FLAGS, "--new-episode")[name]["already_stored"] == stored
    assert [len(history(server.http, name, episode=n)) for n in (1, 2)] == [1, 30]


def test_a_fault_in_any_file_stops_it_before_anything_is_sent(server, send, name, tmp_path):
    good = write_log(tmp_path / f"{name}.csv", 30)
    bad = write_csv(tmp_path / "bad.csv", ["run", "label", "done"], [[1, "Wron", "Wait"]])
    with pytest.raises(InputError, match="did you mean 'Worn'"):
        send(good, bad, *FLAGS)
    assert server.http.get(f"/v1/twins/{name}").status_code == 404


def test_a_real_rigs_log_gives_a_live_twin_the_beliefs_of_its_replay(server, send, name):
    *runs, other = (public_file("data", "skab", f"valve1_{n}.csv") for n in range(4))
    features = ["Accelerometer1RMS", "Current", "Pressure", "Voltage", "Volume Flow RateRMS"]
    found = twinmend.calibrate(runs, truth="anomaly", features=features, differences=["Current"])
    put_model(server.http, name, found.document)
    assert len(send(other, "--twin", name, model=name)[name]["actions"]) == 2
    assert_stored_as_replayed(server.http, name, found.document, other)
