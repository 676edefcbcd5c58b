"""Columns of numbers, among which a logger may have put status words and no-data codes."""

import math
from collections import Counter
from collections.abc import Sequence

from twinmend import fields
from twinmend.errors import InputError, shown
from twinmend.logs.cells import LINES, Cells
from twinmend.tables.cells import as_number, is_missing, is_number, is_status, tidy
from twinmend.tables.engine import Engine

_MOST_ODD = 5_000_000  # different cells in a column that the engine cannot read by itself
_NINES = [10**digits - 1 for digits in range(3, 10)]
_CODES = [
    *(sign * (nines + part) for nines in _NINES for sign in (1, -1) for part in (0, 0.9, 0.99)),
    *(-99, -99.9, -99.99, -999.25, -32768, -32767, 32767, 65535, -3276.8, 3276.7, 6553.5),
    *(-(2**31), 2**31 - 1, 2**32 - 1),
]
_ABSURD = 1e29  # from here on, as with 9.9e37 and the largest float, any number is a code


def looks_like_text(cells: Cells, name: str) -> bool:
    text = cells.text(name)
    first = cells.sql.rows(f"SELECT {text} FROM cells WHERE trim({text}) <> '' LIMIT 5000")
    filled = [cell for cell in map(tidy, (cell for (cell,) in first)) if not is_missing(cell)]
    return 2 * sum(map(is_number, filled)) < len(filled)


def read_numbers(cells: Cells, name: str, warnings: list[str]) -> str:
    """Return SQL for a column's numbers. What is missing or a status is NULL, or not finite."""
    text, marks = cells.text(name), cells.decimals(name)
    casts = {
        ".": f"CASE WHEN NOT contains({text}, '_') THEN TRY_CAST({text} AS DOUBLE) END",
        ",": f"CASE WHEN NOT contains({text}, '_') AND NOT contains({text}, '.') "
        f"THEN TRY_CAST(replace({text}, ',', '.') AS DOUBLE) END",
    }
    statuses: Counter[str] = Counter()
    first, branches, any_number = LINES**2, [], False
    for mark in sorted(set(marks)):
        files = ", ".join(str(number) for number, each in enumerate(marks) if each == mark)
        within, values = f"place // {LINES} IN ({files})", {}
        for cell, count, place in cells.distinct(
            name, _MOST_ODD, f"{within} AND {casts[mark]} IS NULL"
        ):
            if (value := as_number(word := tidy(cell), mark)) is not None:
                values[cell] = value
            elif not is_missing(word):
                if not is_status(word):
                    raise InputError(_not_a_number(cells.at(place, name), cell, mark))
                statuses[word] += count
                first = min(first, place)
        any_number |= bool(values)
        branches.append(
            f"WHEN {within} THEN coalesce({casts[mark]}, {cells.translated(text, values)})"
        )
    if statuses:
        cast = f"coalesce({', '.join(casts.values())})"
        if not (any_number or cells.sql.rows(f"FROM cells WHERE isfinite({cast}) LIMIT 1")):
            raise InputError(
                f"{cells.at(first, name)}: {shown(next(iter(statuses)))} is not a number, nor is "
                "any other cell there. A column of words can be one of the `conditions`"
            )
        listed = ", ".join(shown(word) for word, _ in statuses.most_common(3))
        warnings.append(
            f"{cells.at(first, name)}: {statuses.total():,} cell(s) hold words such as {listed}, "
            "and were taken as missing."
        )
    return f"(CASE {' '.join(branches)} END)::DOUBLE"


def _not_a_number(where: str, cell: str, mark: str) -> str:
    hint = f"the column's decimal mark is {mark!r}" if is_number(tidy(cell)) else None
    return f"{where}: {shown(cell)} is not a number; {hint or 'correct or empty it'}"


def drop_no_data(
    sql: Engine, channels: dict[str, str], given: Sequence[str], warnings: list[str]
) -> None:
    """Empty the cells of `rows` that hold a code. `channels` has the columns' names for people.

    A usual code counts only far from the other values, for 999 hPa is a pressure.
    """
    stated = [fields.number(each, "missing") for each in given]
    usual = sql.bound([float(code) for code in _CODES + stated])
    for column, name in channels.items():
        odd = f"(abs({column}) >= {_ABSURD} OR list_contains({usual}, {column}))"
        odd = odd if stated else f"(abs({column}) >= 99 AND {odd})"
        counts = dict(sql.rows(f"SELECT {column}, count(*) FROM rows WHERE {odd} GROUP BY ALL"))
        if not counts:
            continue
        low, high = sql.row(f"SELECT min({column}), max({column}) FROM rows WHERE NOT {odd}")
        codes = sorted(code for code in counts if code in stated or _stands_out(code, low, high))
        if codes:
            found = f"list_contains({sql.bound(codes)}, {column})"
            sql.run(f"UPDATE rows SET {column} = NULL WHERE {found}")
            warnings.append(
                f"{shown(name)}: {sum(map(counts.__getitem__, codes)):,} cell(s) hold "
                f"{' or '.join(f'{code:.10g}' for code in codes[:3])}, which was taken as a code "
                "for no reading."
            )


def _stands_out(code: float, low: float | None, high: float | None) -> bool:
    if low is None or high is None:
        return code < 0 or code >= _ABSURD
    nearest = high if code > 0 else low
    beyond = math.copysign(1, code) * (code - nearest)
    return beyond > max(high - low, abs(code) / 2)
