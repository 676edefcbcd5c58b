import json
import subprocess
import sys

import numpy as np
import pytest

import twinmend
import twinmend_client as tc
from tests.support import plants
from tests.support.api import belief, history, observe, ok, put_model
from tests.support.models import log_rows, public_file, pump, write_csv
from tests.support.plants import plant_rows, shuffled, write
from tests.support.server import clean_environment, command, wait_for
from twinmend import InputError
from twinmend_service.cli.app import app

MODEL = pump(label_persistence=0.3, durations={"Replace": 2})
COLUMNS = {"label": "label", "action": "done", "episode": "run"}
HEADER = ["run", "label", "done"]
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
    return write_csv(path, HEADER, rows)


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


@pytest.mark.parametrize(("row", "column", "cell"), [(2, 2, "Replace"), (2, 1, ""), (40, 0, "1")])
def test_a_correction_to_any_row_is_noticed(server, send, name, tmp_path, row, column, cell):
    rows = [[n // 40, "Worn", "Wait"] for n in range(100)]
    send(log := write_csv(tmp_path / f"{name}.csv", HEADER, rows), *FLAGS)
    rows[row - 1][column] = cell
    write_csv(log, HEADER, rows)
    with pytest.raises(InputError, match=f"not this log's, as at its step {row}\\."):
        send(log, *FLAGS)
    for stored in (0, 100):
        assert send(log, *FLAGS, "--new-episode")[name]["already_stored"] == stored


def test_rows_that_the_twin_never_had_do_not_count_as_stored(server, send, name, tmp_path):
    observe(server.http, name, "Worn", "sent-pump", step=3, applied_action="Wait")
    with pytest.raises(InputError, match="not this log's"):
        send(write_csv(tmp_path / f"{name}.csv", HEADER, [[0, "Worn", "Wait"]] * 5), *FLAGS)


def test_it_goes_on_when_the_first_rows_are_no_longer_kept(new_server, send, tmp_path):
    server = new_server(history_limit=50).start()
    put_model(server.http, "sent-pump", MODEL)
    for before, rows in [(0, 100), (100, 130), (130, 170), (170, 170)]:
        sent = send(write_log(tmp_path / "log.csv", rows), *FLAGS, "--url", server.url)
        assert sent["log"]["already_stored"] == before
    assert ok(server.http.get("/v1/twins/log"))["observations"] == 170


def test_it_warns_of_abandoned_actions_and_of_a_twins_own_settings(server, send, name, tmp_path):
    rows = [[0, "Worn", "Replace"], [0, "Worn", "Wait"], [0, "", "Replace"], [1, "", "Wait"]]
    log = write_csv(tmp_path / f"{name}.csv", HEADER, rows)
    [abandoned] = send(log, *FLAGS)[name]["warnings"]
    assert abandoned.startswith("1 action(s) gave way")
    ok(server.http.put(f"/v1/twins/{name}", json={"model": "sent-pump", "initial_belief": [0, 1]}))
    [settings] = send(log, *FLAGS)[name]["warnings"]
    assert "its own initial belief" in settings


def test_a_fault_in_any_file_stops_it_before_anything_is_sent(server, send, name, tmp_path):
    good = write_log(tmp_path / f"{name}.csv", 30)
    bad = write_csv(tmp_path / "bad.csv", HEADER, [[1, "Wron", "Wait"]])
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


def test_each_asset_gets_a_twin_with_its_times_and_the_next_log_goes_on(
    server, send, name, tmp_path
):
    rows = [
        [time, f"{name} {machine}", *rest, "ab"[n % 2], time.day // 12]
        for n, (time, machine, *rest) in enumerate(plant_rows(machines=2))
        if n % 9
    ]
    header, keys = (
        [*plants.HEADER, "mode", "run"],
        {"time": "time", "asset": "machine", "episode": "run"},
    )
    log = write(tmp_path / "log.csv", shuffled(rows), header)
    document = twinmend.calibrate(log, conditions=["mode"], **plants.FLAGS).document
    put_model(server.http, name, document)

    def stored_before(days):
        part = write(tmp_path / "part.csv", [row for row in rows if row[0].day in days], header)
        flags = [f"--{key}={column}" for key, column in keys.items()]
        return send(part, *flags, model=name)[f"{name}-M0"]["already_stored"]

    parts = [[10], [10, 11], [10, 11, 12], [13], [13, 14], range(99)]
    assert [*map(stored_before, parts)] == [0, 21, 42, 0, 21, 88]
    replayed = twinmend.replay(twinmend.solve(twinmend.load_model(document), "qmdp"), log, **keys)
    twins = [(f"{name}-M{n}", episode) for n in range(2) for episode in (1, 2)]
    stored = [entry for twin, n in twins for entry in history(server.http, twin, episode=n)]
    expected = [list(each.belief.values()) for each in replayed.advice]
    assert np.array([*map(belief, stored)]) == pytest.approx(np.array(expected), abs=1e-12)
    assert (stored[0]["measured_at"], stored[0]["features"]["mode"]) == (
        "2024-01-10T01:00:00Z",
        "b",
    )
    rows[3][3] = 0.5
    with pytest.raises(InputError, match="not this log's"):
        stored_before(range(99))
