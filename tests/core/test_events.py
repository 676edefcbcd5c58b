"""Failures, repairs and findings in a table of their own."""

from datetime import timedelta

import numpy as np
import pytest

from tests.support.plants import (
    HEADER,
    START,
    shuffled,
    write,
)
from tests.support.reading import ROWS, read, retimed
from twinmend import InputError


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
