"""A historian's long table."""

from datetime import timedelta

import numpy as np
import pytest

from tests.support.plants import (
    HEADER,
    START,
    shuffled,
    write,
)
from tests.support.reading import ROWS, assert_as_clean, read
from twinmend import InputError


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


def test_what_a_historian_marks_as_bad_is_missing(tmp_path):
    rows = [
        [t, m, tag, v, "Good"] for t, m, *r in ROWS for tag, v in zip(HEADER[2:], r, strict=True)
    ]
    rows[0][3], rows[3][4] = "I/O Timeout", "Bad"
    log = write(tmp_path / "log.csv", rows, ["time", "machine", "tag", "value", "Quality"])
    found, _ = read(log, tag="tag", value="value")
    assert (np.flatnonzero(found.truth < 0).tolist(), np.isnan(found.features).argmax()) == ([0], 1)
