"""How a column writes its times, and their reading as microseconds.

`Notation.read` is the definition. The engine reads the commonest forms by itself, where a sample
shows that it agrees.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from twinmend import fields
from twinmend.errors import InputError, shown
from twinmend.logs.cells import Cells
from twinmend.logs.guessing import is_named_as, words
from twinmend.logs.numbers import read_numbers
from twinmend.tables import moments
from twinmend.tables.cells import as_name, as_number, is_missing, is_number, tidy
from twinmend.tables.moments import DAY, SECOND, TimeFormat
from twinmend.tables.sources import Dialect

Kind = Literal["local", "utc", "clock", "count", "cycle"]

_CYCLES = {"cycle", "cycles", "step", "steps", "sample", "index", "row"}
_SAMPLE, _MOST_ODD, _PATTERNS = 150, 5_000_000, 4
_SPREADSHEET_1970, _SPREADSHEET_2100 = 25_569, 73_051
_YEAR_2200 = 7.258e15
_LONG_AGO = -(2**53)  # a year of two digits fits %Y too, and is left to `Notation.read`


@dataclass(frozen=True)
class Notation:
    kind: Kind
    order: str | None = None  # of day and month
    unit: float | None = None  # microseconds, if times are numbers
    origin: float = 0  # the number that is 1970
    precision: int = 1  # microseconds

    def read(self, text: str, decimal: str = ".") -> int:
        if self.unit is not None:
            number = as_number(text, decimal)
            if number is None or not abs(time := (number - self.origin) * self.unit) < _YEAR_2200:
                raise InputError(f"{shown(text)} is not a time like the others")
            return round(time / self.precision) * self.precision
        if (moment := moments.as_moment(as_name(text) or "", self.order)) is None:
            how = f", with the {self.order.replace('-', ' ')}" if self.order else ""
            raise InputError(f"{shown(text)} is not a date or a time{how}; correct or empty it")
        if moment.kind != self.kind:
            what = "a date" if "clock" in (moment.kind, self.kind) else "an offset from UTC"
            raise InputError(f"{shown(text)}: some times have {what} and some have none")
        return moment.time


def notation_of(
    name: str,
    sample: Sequence[str],
    decimal: str,
    dialect: Dialect,
    order: Callable[[], str],
) -> Notation:
    """From tidy cells. `order` is asked only if they begin with a day and a month."""
    given = dialect.time_format
    ordered: str | None = given if given in moments.ORDERS else None
    # 20240131 is a number too.
    dates = given == ordered and all(moments.is_moment(as_name(text) or "") for text in sample)
    if not dates and 2 * sum(map(is_number, sample)) > len(sample):
        numbers = [value for text in sample if (value := as_number(text, decimal)) is not None]
        return _of_numbers(
            name, np.array(numbers or [0]), None if ordered else given, dialect.cycle
        )
    if given != ordered:
        raise InputError(f"time_format: {given} is for numbers, but it holds {shown(sample[0])}")
    if ordered is None and any(map(moments.has_day_and_month, sample)):
        ordered = order()
    found = (moments.as_moment(as_name(text) or "", ordered) for text in sample)
    kinds = Counter[Kind](moment.kind for moment in found if moment)
    return Notation(kinds.most_common(1)[0][0] if kinds else "local", ordered)


def _of_numbers(name: str, numbers: np.ndarray, given: TimeFormat | None, cycle: float) -> Notation:
    middle, steps = float(np.median(numbers)), np.diff(np.unique(numbers))
    serial = numbers.min() > _SPREADSHEET_1970 and numbers.max() < _SPREADSHEET_2100
    named = set(words(name))
    dated = named & {"date", "day", "datetime", "timestamp"} or (
        (numbers % 1).any() and (name.isdecimal() or is_named_as(name, "time"))
    )
    counted = named & {*_CYCLES, "hours", "seconds", "s", "sec"}
    if given == "spreadsheet" or (given is None and serial and dated and not counted):
        slow = not len(steps) or steps.min() * DAY > 0.9 * SECOND
        return Notation("local", None, DAY, _SPREADSHEET_1970, SECOND if slow else 1000)
    if given == "milliseconds" or (given is None and named & {"ms", "millis", "milliseconds"}):
        return Notation("utc" if middle > 1e11 else "count", None, 1000)
    numbered = name.isdecimal() or named & _CYCLES
    if given == "cycles" or (
        given is None and numbered and middle < 1e8 and not (numbers % 1).any()
    ):
        return Notation("cycle", None, cycle * SECOND)
    if middle < 1e8:
        return Notation("count", None, SECOND)
    thousands = 0 if given else int(np.log10(middle) - 8) // 3
    return Notation("utc", None, SECOND / 1000**thousands)


def read_times(cells: Cells, name: str, dialect: Dialect) -> tuple[str, Notation]:
    """Return how a column's times are written, after SQL that reads them, or the usual ones."""
    sql, text = cells.sql, cells.text(name)
    filled = f"SELECT {text} FROM cells WHERE {text} IS NOT NULL"
    [total] = sql.row("SELECT count(*) FROM cells")
    parts = (f"{filled} AND number >= {total * n // 4} LIMIT {_SAMPLE}" for n in range(4))
    raw = [cell for part in parts for (cell,) in sql.rows(part)]
    sample = [each for each in map(tidy, raw) if not is_missing(each)]
    if not sample:
        raise InputError(f"column {shown(name)} has no times")

    def order() -> str:
        dates = sql.bound(r"^.*?\d+[^\d:]+\d+[^\d:]+\d+")
        beginnings = sql.rows(
            f"SELECT DISTINCT regexp_extract({text}, {dates}) FROM cells ORDER BY 1"
        )
        return moments.order_of(tidy(cell or "") for (cell,) in beginnings)

    numeric = any(map(is_number, sample))
    decimal = cells.decimals(name)[0] if numeric else "."
    with fields.located(f"column {shown(name)}"):
        notation = notation_of(name, sample, decimal, dialect, order)
    if notation.unit is not None:
        return _from_numbers(cells, name, notation), notation
    return _by_pattern(cells, text, sample, notation), notation


def unread(time: str) -> str:
    """SQL for whether that SQL has left a cell unread."""
    return f"coalesce({time}, {_LONG_AGO}) <= {_LONG_AGO}"


def with_odd_times(cells: Cells, name: str, usual: str, notation: Notation) -> str:
    others = {}
    for cell, _, place in cells.distinct(name, _MOST_ODD, unread(usual)):
        if not is_missing(each := tidy(cell)):
            with fields.located(cells.at(place, name)):
                others[cell] = notation.read(each)
    return f"coalesce({cells.translated(cells.text(name), others)}, {usual})" if others else usual


def _from_numbers(cells: Cells, name: str, notation: Notation) -> str:
    words_among_them: list[str] = []
    number = read_numbers(cells, name, words_among_them)
    time = f"({number} - {notation.origin}) * {notation.unit!r}::DOUBLE"
    query = cells.select({"place": "place", "time": time})
    beyond = cells.sql.rows(
        f"SELECT place FROM ({query}) WHERE abs(time) > {_YEAR_2200} AND isfinite(time) LIMIT 1"
    )
    if beyond or words_among_them:
        where = cells.at(beyond[0][0], name) if beyond else words_among_them[0].rpartition(": ")[0]
        raise InputError(f"{where}: is not a time like the others; correct or empty it")
    return f"TRY_CAST({time} / {notation.precision} AS BIGINT) * {notation.precision}"


def _by_pattern(cells: Cells, text: str, sample: Sequence[str], notation: Notation) -> str:
    import duckdb

    sql, written = cells.sql, dict[str | None, list[str]]()
    for each in sample:
        moment = moments.as_moment(each, notation.order)
        if moment is not None and moment.kind == notation.kind:
            written.setdefault(moments.pattern_of(each, notation.order), []).append(each)
    agreed = ["NULL::BIGINT"]
    shift = 25_567 * DAY if notation.kind == "clock" else 0  # the engine puts those in 1900
    for pattern in sorted(filter(None, written), key=lambda key: -len(written[key]))[:_PATTERNS]:
        time = f"epoch_us(try_strptime({{}}, {sql.bound(pattern)})) + {shift}"
        try:
            tried = sql.rows(
                f"SELECT {time.format('x')} FROM unnest({sql.bound(written[pattern])}) t(x)"
            )
        except duckdb.Error:
            continue
        pairs = zip(tried, written[pattern], strict=True)
        if all(found in (None, notation.read(each)) for (found,), each in pairs):
            agreed.append(time.format(text))
    return f"coalesce({', '.join(agreed)})"
