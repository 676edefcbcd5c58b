"""A log gives the same rows however a plant keeps it, or says what stands in the way."""

import gzip
from datetime import timedelta

import duckdb
import numpy as np
import openpyxl
import pytest

from tests.support.plants import (
    FLAGS,
    HEADER,
    START,
    baseline_of,
    said,
    shuffled,
    write,
)
from tests.support.reading import ROWS, assert_as_clean, read, retimed
from twinmend import InputError, calibrate, load_model, replay, solve
from twinmend.tables.engine import engine
from twinmend.tables.sources import Dialect

UNTIMED = {"truth": "state", "features": ["vib"]}


@pytest.mark.parametrize(
    ("rows", "given", "message"),
    [
        (sorted(ROWS), {}, "Column 'machine' shows that the rows of 3 assets are interleaved"),
        (ROWS, {}, "Column 'machine' shows that the rows of 3 assets follow each other"),
        (sorted(ROWS), {"episode": "machine"}, "Column 'machine' changes on 299 of 300 rows"),
        (ROWS[::-1], {"asset": "machine"}, "Column 'time' shows that the newest rows come first"),
        (ROWS[50:100] + ROWS[:50], {}, "Column 'time' shows that 1 row(s) are out of order"),
        (ROWS[:30] + ROWS[70:100], {}, "Column 'time' shows a gap of 41 h"),
        ([[t, "", *rest] for t, _, *rest in ROWS[:100]], {"episode": "machine"}, "is empty"),
    ],
)
def test_a_column_that_shows_a_missing_flag_is_named(tmp_path, rows, given, message):
    assert message in calibrate(write(tmp_path / "log.csv", rows), **UNTIMED, **given).warnings[0]


def test_a_log_in_good_order_gets_no_such_warning(tmp_path):
    result = calibrate(write(tmp_path / "log.csv", ROWS), episode="machine", **UNTIMED)
    assert "Column" not in said(result)


def test_machines_that_share_their_times_are_not_merged(tmp_path):
    log = write(tmp_path / "log.csv", sorted(ROWS), ["time", "Anlage", "state", "vib"])
    with pytest.raises(InputError, match="--asset 'Anlage'"):
        read(log, asset=None)
    assert_as_clean(log, asset=None, episode="Anlage")


def test_assets_keep_apart_whatever_their_names_and_come_together_across_files(tmp_path):
    names = {"M0": "1-11", "M1": "11-1", "M2": "12'); DROP TABLE rows; -- $p0"}
    rows = shuffled([[time, names[machine], *rest] for time, machine, *rest in ROWS])
    header = ["time", 'a"; $p1 {0}', "state", "vib"]
    files = [write(tmp_path / f"[{n}]*'.csv", rows[n::2], header) for n in range(2)]
    _, log = assert_as_clean(files, asset=header[1])
    assert [each.name for each in log.assets.values()] == list(names.values())


def test_an_asset_in_merged_cells_goes_on_and_a_row_without_one_is_reported(tmp_path):
    merged = [[time, machine * (time == START), *rest] for time, machine, *rest in ROWS]
    assert_as_clean(write(tmp_path / "log.csv", merged))
    _, log = assert_as_clean(write(tmp_path / "log.csv", [*ROWS, [START, "", "Worn", 1]]))
    assert "line 302, column 'machine': 1 row(s) have no asset" in log.warnings[0]


@pytest.mark.parametrize("extra", ["", "\n", "# a comment\n", ",,,\n", "time,machine,state,vib\n"])
def test_a_line_points_into_the_file(tmp_path, extra):
    lines = write(tmp_path / "log.csv", shuffled(ROWS)).read_text().splitlines(keepends=True)
    lines = ["Export of Monday\n", *lines[:50], *[extra] * bool(extra), *lines[50:]]
    (tmp_path / "log.csv").write_text("".join(lines))
    rows, _ = assert_as_clean(tmp_path / "log.csv")
    assert [float(lines[n - 1].split(",")[3]) for n in rows.lines] == [row[3] for row in ROWS]


def test_a_cell_over_two_lines_shifts_no_later_line_in_any_file(tmp_path):
    noted = [[*row, "a\nb" * (n == 5)] for n, row in enumerate(ROWS)]
    parts = noted[:100], noted[100:200], noted[200:]
    files = [write(tmp_path / f"{n}.csv", part, [*HEADER, "note"]) for n, part in enumerate(parts)]
    rows, _ = assert_as_clean([files[1], files[0], files[2]])
    assert rows.lines.tolist() == [*range(2, 7), *range(8, 103), *range(2, 102), *range(2, 102)]


def test_gzip_parquet_and_a_workbook_give_the_same_rows(tmp_path):
    plain = write(tmp_path / "log.csv", shuffled(ROWS))
    (tmp_path / "packed").write_bytes(packed := gzip.compress(plain.read_bytes()))
    duckdb.read_csv(str(plain)).write_parquet(str(tmp_path / "columns"))
    workbook = openpyxl.Workbook()
    for row in (HEADER, *ROWS):
        workbook.active.append(row)
    workbook.save(tmp_path / "sheet")
    for name in ("packed", "columns", "sheet"):
        assert_as_clean(tmp_path / name)
    with pytest.raises(InputError, match="unpacks to more than 999 bytes"):
        read(tmp_path / "packed", dialect=Dialect(max_unpacked_bytes=999))
    for content in (packed, (tmp_path / "columns").read_bytes()):
        (tmp_path / "cut").write_bytes(content[:-20])
        with pytest.raises(InputError, match=r"unfinished gzip|not a readable Parquet"):
            read(tmp_path / "cut")


@pytest.mark.parametrize("delimiter", [",", " "])
def test_the_columns_of_a_file_with_no_header_are_numbered(tmp_path, delimiter):
    log = write(tmp_path / "log.txt", retimed("%FT%T"), None, delimiter=delimiter)
    rows, _ = assert_as_clean(log, time="1", asset="2", truth="3", features=["4"])
    assert rows.lines[0] == 1


def test_status_words_and_no_data_codes_are_missing_and_counted(tmp_path):
    cells = ["I/O Timeout", "[-11059] No Good Data", "Bad", -9999, "-9999.0", 9.9e37, -7]
    rows = [[*row[:3], cell] for row, cell in zip(ROWS, cells, strict=False)] + ROWS[len(cells) :]
    found, log = read(write(tmp_path / "log.csv", rows), dialect=Dialect(missing=["-7"]))
    assert np.flatnonzero(np.isnan(found.features)).tolist() == list(range(len(cells)))
    assert ["3 cell(s) hold words" in log.warnings[0], "4 cell(s)" in log.warnings[1]] == [True] * 2
    pressures = [[*row[:3], 990 + n % 10] for n, row in enumerate(ROWS)]
    assert_as_clean(write(tmp_path / "log.csv", pressures), pressures)


def test_a_likely_typo_is_named_and_mended_only_if_it_is_punctuation(tmp_path):
    rows = [[*row[:2], state, 0] for row, state in zip(ROWS, ["Healthy.", "Helthy"], strict=False)]
    _, log = read(write(tmp_path / "log.csv", rows + ROWS[2:]))
    assert sorted(log.truth.names) == ["Healthy", "Helthy", "Worn"]
    assert "line 2, column 'state': 'Healthy.' was taken as a typo" in log.warnings[0]
    assert "Is it a typo for 'Healthy'?" in log.warnings[1]


def test_a_replay_keeps_a_belief_for_each_asset_and_counts_lost_rows(tmp_path):
    rows = [row for n, row in enumerate(ROWS) if n % 7 < 5]
    log = write(tmp_path / "log.csv", shuffled(rows))
    model = load_model(calibrate(log, **FLAGS).document)
    result = replay(solve(model, "qmdp"), log, **FLAGS)
    beliefs, last = {}, {}
    for (time, machine, _, vib), advice in zip(rows, result.advice, strict=True):
        steps = (time - last[machine]) // timedelta(hours=1) if machine in last else 1
        before = beliefs.get(machine, model.initial_belief)
        beliefs[machine], last[machine] = model.update(before, features=[vib], steps=steps), time
        assert list(advice.belief.values()) == pytest.approx(beliefs[machine], abs=1e-12)
        assert (advice.asset, advice.time) == (machine, str(time))


def test_conditions_explain_features_whether_numbers_or_names(tmp_path):
    rng = np.random.default_rng(0)
    winds, modes = rng.uniform(0, 10, len(ROWS)), rng.choice(["idle", "full load"], len(ROWS))
    rows = [
        [*row[:3], row[3] + 20 * np.tanh(wind / 3) + 30 * (mode == "idle"), wind, mode]
        for row, wind, mode in zip(ROWS, winds, modes, strict=True)
    ]
    log = write(tmp_path / "log.csv", rows, [*HEADER, "wind", "mode"])
    model = load_model(calibrate(log, conditions=["mode", "wind"], **FLAGS).document)
    assert np.diff(model.emissions.means[:, 0]) == pytest.approx(3, abs=0.3)
    result = replay(solve(model, "qmdp"), log, **FLAGS)
    assert min(result.accuracy.values()) > 0.95
    first = model.update(
        [1, 0], features=dict(zip(["vib", "wind", "mode"], rows[0][3:], strict=True))
    )
    assert list(result.advice[0].belief.values()) == pytest.approx(first)
    assert model.update([0.5, 0.5], features={"vib": 99}, steps=0) == pytest.approx([0.5, 0.5])
    with pytest.raises(InputError, match="unknown level 'half'"):
        model.update([1, 0], features={"mode": "half"})


def test_the_engine_fetches_no_extension():
    with engine() as sql:
        wanted = "name IN ('autoinstall_known_extensions', 'autoload_known_extensions')"
        assert sql.rows(f"SELECT value FROM duckdb_settings() WHERE {wanted}") == [("false",)] * 2


def test_the_order_of_the_rows_does_not_change_the_model(tmp_path):
    results = [calibrate(write(tmp_path / "l.csv", r), **FLAGS) for r in (ROWS, shuffled(ROWS))]
    assert results[0].document == results[1].document
    assert (results[0].document["dt"], baseline_of(results[0])[1, 0]) == (3600, 0)


def test_machines_are_noticed_whatever_their_heading_and_however_their_clocks_run(tmp_path):
    rows = sorted([t + timedelta(seconds=7 * int(m[1])), m, *r] for t, m, *r in ROWS)
    log = write(tmp_path / "log.csv", rows, ["time", "Standort", "state", "vib"])
    assert "--asset 'Standort'" in read(log, asset=None)[1].warnings[0]
