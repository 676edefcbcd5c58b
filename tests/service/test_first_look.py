"""From a file as it is to a replay, by the command that `inspect` suggests."""

import csv
import json
import shlex

import duckdb
import pytest

import twinmend
import twinmend_client as tc
from tests.support.models import public_file
from tests.support.plants import FLAGS, HEADER, plant_rows, shuffled, write
from tests.support.server import command

ROWS = plant_rows(machines=3, steps=400)


def test_it_says_what_each_column_seems_to_be(tmp_path):
    rows = [
        [n, *row, 7, 1.5 if 100 < n < 300 else n % 17 + row[3], "ab"[n % 2]]
        for n, row in enumerate(ROWS)
        if not 500 < n < 600
    ]
    log = write(tmp_path / "log.csv", shuffled(rows), ["id", *HEADER, "dead", "stuck", "mode"])
    found = twinmend.inspect(log)
    roles = ["identifier", "time", "asset", "truth", "feature", "dead", "feature", "category"]
    assert [column.role for column in found.columns] == roles
    assert (found.assets, found.interval, found.gaps) == (["M0", "M1", "M2"], 3600, 1)
    assert found.dead_channels == ["dead", "stuck"]
    assert found.options == FLAGS | {"features": ["vib", "stuck"]}
    assert "A first look" in twinmend.report(found)


def test_it_says_when_day_and_month_cannot_be_told_apart(tmp_path):
    rows = [[f"{time:%m/%d/%Y %H:%M}", *rest] for time, *rest in ROWS[:60]]
    found = twinmend.inspect(write(tmp_path / "log.csv", rows))
    assert "cannot be told apart" in found.warnings[0]
    assert "--time-format month-first" in found.command


def test_the_suggested_command_runs_whatever_the_names_and_the_replay_names_assets(tmp_path):
    rows = [[time, f"={machine}", *rest, rest[1] ** 2] for time, machine, *rest in ROWS]
    log = write(tmp_path / "my log.csv", shuffled(rows), [*HEADER[:3], "-vib, x", "it's $HOME"])
    printed = command("inspect", log).stdout
    command(
        *shlex.split(printed.partition("Suggested: twinmend ")[2].splitlines()[0]), cwd=tmp_path
    )
    flags = ["--time=time", "--asset=machine", "--model=model.yaml", "-o", "out.csv"]
    command("replay", log, *flags, cwd=tmp_path)
    header, first, *_ = csv.reader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
    assert header == [
        "Row",
        "Line",
        "Action",
        "Regime",
        "Truth",
        "P(Healthy)",
        "P(Worn)",
        "Asset",
        "Time",
    ]
    assert first[-2:] == ["'=M0", str(ROWS[0][0])]


def test_an_uploaded_parquet_file_is_inspected_and_calibrated_with_its_events(server, tmp_path):
    plain = write(
        tmp_path / "log.csv", [[t, m, x] for t, m, _, x in ROWS], ["time", "machine", "vib"]
    )
    duckdb.read_csv(str(plain)).write_parquet(str(log := tmp_path / "log.parquet"))
    events = write(tmp_path / "events.csv", [row[:3] for row in ROWS[30::60]], HEADER[:3])
    with tc.Client(server.url) as client:
        dataset = client.upload_dataset(log)
        assert (dataset.format, dataset.columns[2]["kind"]) == ("parquet", "number")
        first = client.inspect(dataset.id)
        assert first["command"].startswith("twinmend calibrate FILE --time time --asset machine")
        found = client.calibrate(
            dataset.id, events=client.upload_dataset(events).id, **first["options"]
        )
    assert found["document"] == twinmend.calibrate(log, events=events, **first["options"]).document
    assert found["document"]["states"] == ["Healthy", "Worn"]
    assert not any("duckdb" in each.path for each in server.memory_maps())


@pytest.mark.parametrize(
    ("file", "more", "rows"),
    [
        ("skab/other_5.csv", [], 1155),
        ("turbofan/engines.txt", ["--regimes=4"], 9909),
        ("bridge/inspections.csv", [], 1959),
        ("hydraulic/cycle_means.csv", ["--truth=pump_leak"], 2205),
    ],
)
def test_a_public_log_goes_to_a_replay_with_commands_alone(tmp_path, file, more, rows):
    log = public_file("data", file)
    first = twinmend.inspect(log)
    command(*shlex.split(first.command)[1:], *more, cwd=tmp_path)
    command("solve", "model.yaml", "--time-limit=1", "-o", "policy.json", cwd=tmp_path)
    keys = [f"--{key}={first.options[key]}" for key in ("time", "asset") if key in first.options]
    solved = ["--model=model.yaml", "--policy=policy.json", "--json"]
    result = json.loads(command("replay", log, *keys, *solved, cwd=tmp_path).stdout)
    assert 0 < result["actions"]["NoAction"] < result["rows"] == rows


def test_tags_that_begin_with_their_machine_make_an_asset_of_each(tmp_path):
    rows = [[t, f"{m}.{tag}", v] for t, m, *r in ROWS for tag, v in zip(HEADER[2:], r, strict=True)]
    log = write(tmp_path / "long.csv", shuffled(rows), ["time", "tag", "value"])
    found = twinmend.inspect(log)
    assert (found.options["asset"], found.assets) == ("tag", ["M0", "M1", "M2"])
    with pytest.raises(twinmend.InputError, match="give 'tag' as `asset`"):
        twinmend.calibrate(log, time="time", tag="tag", value="value")
    wide = twinmend.calibrate(write(tmp_path / "wide.csv", ROWS), **FLAGS)
    assert twinmend.calibrate(log, **found.options).document == wide.document
