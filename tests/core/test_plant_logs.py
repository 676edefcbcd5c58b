"""A log gives the same rows however a plant keeps it, or says what stands in the way."""

import gzip
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import openpyxl
import pytest

from tests.support.plants import (
    FLAGS,
    HEADER,
    START,
    baseline_of,
    plant_rows,
    said,
    shuffled,
    write,
)
from twinmend import InputError, calibrate, load_model, replay, solve
from twinmend.logs.columns import Columns
from twinmend.logs.log import Log
from twinmend.logs.rows import Rows
from twinmend.tables.engine import engine
from twinmend.tables.sources import Dialect

ROWS = plant_rows(machines=3)
UNTIMED = {"truth": "state", "features": ["vib"]}


def read(path, events=None, dialect=Dialect(), **columns):  # noqa: B008
    with Log(path, Columns(**FLAGS | columns), dialect, events) as log:
        return Rows._make(map(np.concatenate, zip(*log, strict=True))), log


def assert_as_clean(path, rows=ROWS, **options):
    found, log = read(path, **options)
    assert found.features[:, 0].tolist() == [row[3] for row in rows]
    assert [log.truth.names[code] for code in found.truth] == [row[2] for row in rows]
    assert set(found.elapsed[~found.starts]) == {3600}
    return found, log


def retimed(form, rows=ROWS):
    return [[form(time) if callable(form) else time.strftime(form), *rest] for time, *rest in rows]


def epoch(time):
    return time.replace(tzinfo=UTC).timestamp()


FORMS = {
    **{
        form: form
        for form in [
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y-%m-%d %H:%M:%S+00",
            "%Y/%m/%d %H:%M",
            "%d %m %Y %H:%M",
            "%d.%m.%y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%y %H:%M:%S",
            "%A, %B %d, %Y %H:%M",
            "%Y%m%dT%H%M%S",
            "%Y%m%d%H%M",
            "%Y%m%d%H",
            "%H:%M %d/%m/%Y",
            "%a %b %d %H:%M:%S %Y",
            "%m/%d/%Y %I %p",
        ]
    },
    "unpadded": lambda t: f"{t.year}-{t.month}-{t.day} {t.hour}:00:00",
    "midnight as a date": lambda t: str(t) if t.hour else str(t.date()),
    "an offset": lambda t: f"{t + timedelta(hours=5.5)}+05:30",
    "seconds": epoch,
    "milliseconds": lambda t: int(1000 * epoch(t)),
    "nanoseconds": lambda t: int(epoch(t)) * 10**9,
    "spreadsheet": lambda t: f"{epoch(t) / 86400 + 25569:.6f}",
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_dates_are_read_as_people_write_them_in_any_order(tmp_path, form):
    rows, _ = assert_as_clean(write(tmp_path / "log.csv", shuffled(retimed(form))))
    assert rows.times[0] == epoch(START) * 1e6


def test_day_and_month_are_told_apart_by_any_row_or_else_by_the_user(tmp_path):
    short = [row for row in ROWS if row[0].day <= 12]
    log = write(tmp_path / "log.csv", retimed("%d/%m/%Y %H:%M", short))
    with pytest.raises(InputError, match=r"cannot be told apart.*--time-format day-first"):
        read(log)
    assert_as_clean(log, short, dialect=Dialect(time_format="day-first"))
    both = write(tmp_path / "both.csv", retimed("%d/%m/%Y") + retimed("%m/%d/%Y"))
    with pytest.raises(InputError, match="has the day first and"):
        read(both)


def test_a_date_and_a_time_of_day_can_be_joined(tmp_path):
    rows = [[time.date(), time.time(), *rest] for time, *rest in ROWS]
    log = write(tmp_path / "log.csv", rows, ["Date", "Time", *HEADER[1:]])
    assert_as_clean(log, time="Date,Time")
    with pytest.raises(InputError, match="seems to pass midnight"):
        read(log, time="Time")


@pytest.mark.parametrize("cell", ["soon", "2024-02-30 00:00:00", "2024-01-10T00:00:00Z"])
def test_a_time_that_is_not_like_the_others_is_refused_with_its_line(tmp_path, cell):
    with pytest.raises(InputError, match="line 302, column 'time'"):
        read(write(tmp_path / "log.csv", [*ROWS, [cell, "M0", "Worn", 1]]))


@pytest.mark.parametrize("order", [list, reversed, lambda rows: sorted(rows, key=lambda r: r[0])])
@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Berlin", (10, 26)), ("Europe/London", (3, 30)), ("America/Denver", (11, 2))],
)
def test_a_change_of_the_clock_loses_no_row_and_no_hour(tmp_path, zone, day, order):
    first = datetime(2024, *day, tzinfo=UTC)
    local = retimed(lambda t: f"{(first + (t - START)).astimezone(ZoneInfo(zone)):%F %T}")
    rows = list(order(local))
    _, log = assert_as_clean(write(tmp_path / "log.csv", rows))
    assert "The clock changes" in log.warnings[0]
    found, log = assert_as_clean(tmp_path / "log.csv", dialect=Dialect(timezone=zone))
    assert found.times[0] == first.timestamp() * 1e6
    assert [log.timeline.shown(int(time)) for time in found.times] == [row[0] for row in local]


def test_a_log_in_utc_has_no_change_of_the_clock(tmp_path):
    rows = retimed(lambda time: time + timedelta(days=290))
    assert assert_as_clean(write(tmp_path / "log.csv", shuffled(rows)))[1].warnings == []


def test_of_rows_with_one_time_the_last_is_kept_and_completed(tmp_path):
    corrected = [[*ROWS[5][:2], "Worn", 99], *ROWS[:40], *ROWS, [*ROWS[9][:2], "", ""]]
    _, log = assert_as_clean(write(tmp_path / "log.csv", corrected))
    assert "40 time(s) are repeated, 2 of them with other values" in log.warnings[0]


@pytest.mark.parametrize("order", [list, reversed])
def test_rows_that_are_too_fast_for_their_clock_are_spread_out(tmp_path, order):
    rows = retimed(lambda time: time.replace(hour=time.hour // 4 * 4))
    _, log = assert_as_clean(write(tmp_path / "log.csv", order(rows)))
    assert "too fast for its clock" in log.warnings[0]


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


def long_rows(offsets):
    """`heat` is sampled every other hour."""
    rng, rows = np.random.default_rng(0), []
    for n, (time, machine, state, vib) in enumerate(ROWS):
        values = {"vib": vib, "state": state, "other": "x"} | ({} if n % 2 else {"heat": n})
        for tag, value in values.items():
            late = timedelta(minutes=offsets.get(tag, 0) * rng.uniform(0.9, 1.1))
            rows.append([time + late, machine, tag, value])
    return shuffled(rows)


@pytest.mark.parametrize("offsets", [{}, {"heat": 20, "state": 40, "other": 5}])
def test_a_long_table_is_pivoted_with_each_sample_used_once(tmp_path, offsets):
    log = write(tmp_path / "log.csv", long_rows(offsets), ["time", "machine", "tag", "value"])
    rows, _ = assert_as_clean(log, tag="tag", value="value", features=["vib", "heat"])
    assert np.nan_to_num(rows.features[:, 1], nan=-1).tolist() == [
        n % 2 * -1 or n for n in range(300)
    ]
    rows, _ = read(log, tag="tag", value="value", conditions=["heat"])
    assert rows.features[:, 1].tolist() == [n - n % 2 for n in range(300)]
    with pytest.raises(InputError, match="unknown tag 'vibe'; did you mean 'vib'"):
        read(log, tag="tag", value="value", features=["vibe"])


def test_a_tag_an_asset_and_an_event_may_be_mistyped(tmp_path):
    rows = [[time, machine, "vib", vib] for time, machine, _, vib in ROWS]
    rows[0][2], rows[1][2], rows[2][1], rows[-1][1] = "VIB", "vib.", "m0\0", "M 2"
    log = write(tmp_path / "log.csv", rows, ["time", "machine", "tag", "value"])
    findings = [[*row[:2], "ok" + "." * (n == 1)] for n, row in enumerate(ROWS[:3])]
    events = write(tmp_path / "events.csv", findings, HEADER[:3])
    found, log = read(log, events, tag="tag", value="value")
    assert sorted(found.features[:, 0]) == sorted(row[3] for row in ROWS)
    assert (len(log.assets), log.truth.names) == (4, ["ok"])
    assert "'M 2' have a row or two" in log.warnings[-1]


def test_a_state_that_a_historian_logs_as_it_changes_holds_until_then(tmp_path):
    rows = [[START + timedelta(hours=n), "M", "vib", n] for n in range(50)]
    rows += [[row[0], "M", "state", ("ok", "bad")[n % 2]] for n, row in enumerate(rows[::10])]
    log = write(tmp_path / "log.csv", rows, ["time", "machine", "tag", "value"])
    assert read(log, tag="tag", value="value")[0].truth.tolist() == [n // 10 % 2 for n in range(50)]


def at(hours):
    return START + timedelta(hours=hours)


@pytest.mark.parametrize(
    ("header", "events"),
    [
        (["failure", "repair"], [["bearing", ""], ["", "Replace"], ["bearing", ""]]),
        (["event"], [["bearing"], ["Replace"], ["bearing"]]),
        (["type", "finding"], [["failure", "bearing"], ["Replace", ""], ["failure", "bearing"]]),
    ],
)
def test_events_are_joined_by_asset_and_time(tmp_path, header, events):
    keys = [[at(10.5), "M1"], [at(12.5), "m1"], [at(20), "M2"]]
    rows = [key + event for key, event in zip(keys, events, strict=True)]
    rows += [[at(1), "M9", *events[0]], [at(5000), "M0", *events[0]]]
    table = write(
        tmp_path / "events.csv", retimed("%d %b %Y %H:%M", rows), ["Date", "Asset", *header]
    )
    found, log = read(write(tmp_path / "log.csv", shuffled(ROWS)), table, truth=None)
    assert (log.truth.names, log.action.names) == (["bearing"], ["Replace"])
    assert np.flatnonzero(found.truth >= 0).tolist() == [110, 220]
    assert np.flatnonzero(found.action >= 0).tolist() == [113]
    assert np.flatnonzero(found.starts).tolist() == [0, 100, 200, 221]  # no repair is listed for it
    assert "2 event(s) are of no asset in the log, or far" in log.warnings[1]


def test_a_finding_comes_before_the_repair_that_is_listed_with_it(tmp_path):
    rows = [[at(7), "M0", "Worn", "Fix"], [at(3), "M0", "Healthy", ""]]
    table = write(tmp_path / "events.csv", rows, ["time", "machine", "seen", "did"])
    found, _ = read(write(tmp_path / "log.csv", ROWS), table, truth="seen", action="did")
    assert (found.truth[[3, 7]].tolist(), found.action.argmax(), found.starts.sum()) == (
        [0, 1],
        8,
        3,
    )
    with pytest.raises(InputError, match="none of its 1 events fits"):
        read(tmp_path / "log.csv", write(table, [[at(7), "pump"]], HEADER[:2]), truth=None)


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


@pytest.mark.parametrize(
    ("header", "events"),
    [
        (["description"], [["failure"], ["repair"]]),
        (["Type", "status"], [["Breakdown", "Closed"], ["Corrective", "Closed"]]),
        (["event", "repair_cost"], [["Out of service", 0], ["Bearing changed", 500]]),
        (["failure", "repair"], [["yes", "no"], ["no", "yes"]]),
        (["event"], [["Tripped"], ["Overhaul"], ["Routine inspection"], ["Audit"], ["Audit"]]),
        (["failure_end"], [[at(12.5)]]),
    ],
)
def test_a_failure_and_its_repair_are_found_in_any_wording(tmp_path, header, events):
    rows = [[n + 77, at(10.5 + 2 * n), "M1", *event] for n, event in enumerate(events)]
    table = write(tmp_path / "events.csv", rows, ["id", "start", "where", *header])
    found, _ = read(write(tmp_path / "log.csv", ROWS), table, truth=None)
    marked = found.failures, found.truth >= 0, found.action >= 0
    assert [np.flatnonzero(each).tolist() for each in marked] == [[110], [110], [113]]


def test_a_year_of_two_digits_may_come_first(tmp_path):
    log = write(tmp_path / "log.csv", retimed("%y-%m-%d %H:%M"))
    with pytest.raises(InputError, match="--time-format year-first"):
        read(log)
    assert_as_clean(log, dialect=Dialect(time_format="year-first"))


def test_a_time_that_runs_again_with_other_values_begins_an_episode(tmp_path):
    rows, _ = assert_as_clean(write(tmp_path / "log.csv", [[t, "M", *r] for t, _, *r in ROWS]))
    assert np.flatnonzero(rows.starts).tolist() == [0, 100, 200]


def test_machines_are_noticed_whatever_their_heading_and_however_their_clocks_run(tmp_path):
    rows = sorted([t + timedelta(seconds=7 * int(m[1])), m, *r] for t, m, *r in ROWS)
    log = write(tmp_path / "log.csv", rows, ["time", "Standort", "state", "vib"])
    assert "--asset 'Standort'" in read(log, asset=None)[1].warnings[0]


def test_what_a_historian_marks_as_bad_is_missing(tmp_path):
    rows = [
        [t, m, tag, v, "Good"] for t, m, *r in ROWS for tag, v in zip(HEADER[2:], r, strict=True)
    ]
    rows[0][3], rows[3][4] = "I/O Timeout", "Bad"
    log = write(tmp_path / "log.csv", rows, ["time", "machine", "tag", "value", "Quality"])
    found, _ = read(log, tag="tag", value="value")
    assert (np.flatnonzero(found.truth < 0).tolist(), np.isnan(found.features).argmax()) == ([0], 1)
