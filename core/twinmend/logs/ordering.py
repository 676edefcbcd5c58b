"""Leaves the table `rows`, which is in order, with one row for each time of an asset."""

from collections.abc import Sequence

from twinmend.errors import InputError, shown
from twinmend.logs import pivot
from twinmend.logs.cells import Cells
from twinmend.logs.clocks import direction
from twinmend.logs.survey import Survey
from twinmend.tables.engine import Engine

_LEAST_REPEATS = 10


def settle(cells: Cells, contents: Sequence[str], warnings: list[str]) -> Survey:
    """`contents` are the columns beside the keys."""
    sql, series, survey = cells.sql, "asset", Survey.of_rows(cells.sql)
    if not cells.columns.time:
        return survey
    if survey.new_episode and _episodes_overlap(sql, survey):
        series = "asset, episode"
        survey = _sorted_by(sql, "asset, episode, time, place")
    if (
        20 * survey.same_time > survey.rows
        and not cells.columns.tag
        and _split_runs(cells, contents, warnings)
    ):
        series = "asset, episode"
        survey = _sorted_by(sql, "asset, episode, time, place")
    if not (survey.same_time or cells.columns.tag):
        return survey
    _settle_repeats(cells, f"{series}, tag", contents, survey, warnings)
    if cells.columns.tag:
        pivot.align(cells, series, warnings)
    last = "sequence" if cells.columns.tag else "place"
    kept = ["hint", *["episode"] * (series == "asset"), *contents]
    merged = ", ".join(f"arg_max({each}, {last}) AS {each}" for each in kept)
    sql.run(f"""
        CREATE OR REPLACE TABLE rows AS
        SELECT {series}, time, max(place) AS place, {merged} FROM rows GROUP BY {series}, time
    """)
    if cells.columns.tag:
        pivot.carry_forward(cells, series)
    return _sorted_by(sql, f"{series}, time")


def _sorted_by(sql: Engine, keys: str) -> Survey:
    sql.run(f"CREATE OR REPLACE TABLE rows AS FROM rows ORDER BY {keys}")
    return Survey.of_rows(sql)


def _episodes_overlap(sql: Engine, survey: Survey) -> bool:
    """Whether they run side by side, as when each counts its time from zero, and not in turn."""
    shared = "FROM rows GROUP BY asset, time HAVING min(episode) < max(episode)"
    return 3 * survey.new_episode > survey.rows or bool(
        survey.same_time and sql.rows(f"SELECT 1 {shared} LIMIT 1")
    )


def _split_runs(cells: Cells, contents: Sequence[str], warnings: list[str]) -> bool:
    """Begin an episode wherever the time goes back, if it then runs again with other values."""
    sql, digest = cells.sql, f"hash({', '.join(contents)})"
    times, differing, of_others = sql.row(f"""
        SELECT count(*), count(*) FILTER (differs), count(*) FILTER (of_others) FROM (
            SELECT min({digest}) < max({digest}) AS differs, min(hint) < max(hint) AS of_others
            FROM rows GROUP BY asset, episode, time HAVING count(*) > 1
        )
    """)
    if times < _LEAST_REPEATS or 4 * differing < times or of_others:
        return False
    written = f"PARTITION BY asset ORDER BY place {direction(sql)}"
    steps = f"SELECT *, time - lag(time) OVER ({written}) AS step FROM rows"
    back, forward, first = sql.row(f"""
        SELECT count(*) FILTER (step < 0), count(*) FILTER (step > 0), min(place) FILTER (step < 0)
        FROM ({steps})
    """)
    if not back or 5 * back > forward or back + forward < 1.5 * times:
        return False
    sql.run(f"""
        CREATE OR REPLACE TABLE rows AS SELECT * EXCLUDE (step, before) REPLACE (
            count(*) FILTER (step < 0 OR episode <> before) OVER ({written}) AS episode
        ) FROM (SELECT *, lag(episode, 1, episode) OVER ({written}) AS before FROM ({steps}))
    """)
    warnings.append(
        f"{cells.at(first)}: the time starts again, {back:,} time(s) in all, with other values. "
        "Each was taken to begin an episode."
    )
    return True


def _settle_repeats(
    cells: Cells, series: str, contents: Sequence[str], survey: Survey, warnings: list[str]
) -> None:
    """Rows with the same time are other assets', or too fast for the clock, or written twice."""
    sql, digest = cells.sql, f"hash({', '.join(contents)})"
    times, rows, differing, of_others, first = sql.row(f"""
        SELECT
            count(*), sum(size), count(*) FILTER (differs), count(*) FILTER (of_others),
            coalesce(min(place) FILTER (differs), min(place))
        FROM (
            SELECT
                count(*) AS size, max(place) AS place, min({digest}) < max({digest}) AS differs,
                min(hint) < max(hint) AS of_others
            FROM rows GROUP BY {series}, time HAVING size > 1
        )
    """)
    if not times:
        return
    if 2 * of_others > times:
        name = shown(cells.seeming_asset)
        raise InputError(
            f"{cells.at(first)}: {rows:,} rows share their times, and column {name} tells them "
            f"apart; give it as `asset` (--asset {name})"
        )
    if 2 * rows <= survey.rows or 20 * differing <= times:
        how = f"{differing:,} of them with other values" if differing else "with the same values"
        warnings.append(
            f"{cells.at(first)}: {times:,} time(s) are repeated, {how}. The last row of each was "
            "kept, with what it lacks taken from the others."
        )
        return
    [tick] = sql.row(f"""
        SELECT min(step) FROM (
            SELECT time - lag(time) OVER (PARTITION BY {series} ORDER BY time) AS step FROM rows
        ) WHERE step > 0
    """)
    if tick is None:
        raise InputError(f"column {shown(cells.columns.time)} has the same time on every row")
    sql.run(f"""
        CREATE OR REPLACE TABLE rows AS SELECT * REPLACE (
            time + (row_number() OVER (same ORDER BY place {direction(sql)}) - 1) * {tick}
                // count(*) OVER same AS time
        ) FROM rows WINDOW same AS (PARTITION BY {series}, time)
    """)
    warnings.append(
        f"{cells.at(first)}: {rows:,} rows share their times with others. They were taken as one "
        "machine's, too fast for its clock, and spread evenly in the order of the file. If they "
        "are of several machines or tags, the result is WRONG: give `asset` (--asset) or `tag`."
    )
