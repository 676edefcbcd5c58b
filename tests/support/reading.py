"""A clean log, and what a log of it reads as."""

import numpy as np

from tests.support.plants import (
    FLAGS,
    plant_rows,
)
from twinmend.logs.columns import Columns
from twinmend.logs.log import Log
from twinmend.logs.rows import Rows
from twinmend.tables.sources import Dialect

ROWS = plant_rows(machines=3)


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
