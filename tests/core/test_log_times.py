"""Dates as people write them, changes of the clock, and repeated times."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.plants import (
    HEADER,
    START,
    shuffled,
    write,
)
from tests.support.reading import ROWS, assert_as_clean, read, retimed
from twinmend import InputError
from twinmend.tables.sources import Dialect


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


def test_a_year_of_two_digits_may_come_first(tmp_path):
    log = write(tmp_path / "log.csv", retimed("%y-%m-%d %H:%M"))
    with pytest.raises(InputError, match="--time-format year-first"):
        read(log)
    assert_as_clean(log, dialect=Dialect(time_format="year-first"))


def test_a_time_that_runs_again_with_other_values_begins_an_episode(tmp_path):
    rows, _ = assert_as_clean(write(tmp_path / "log.csv", [[t, "M", *r] for t, _, *r in ROWS]))
    assert np.flatnonzero(rows.starts).tolist() == [0, 100, 200]
