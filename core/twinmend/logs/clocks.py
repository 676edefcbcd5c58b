"""Local times, which skip an hour in spring and repeat one in autumn."""

import bisect
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from twinmend.errors import InputError, shown
from twinmend.logs.notation import Notation
from twinmend.tables.engine import Engine
from twinmend.tables.moments import DAY, HOUR, SECOND
from twinmend.times import as_datetime

# One zone for each of the common rules, to recognise a log's changes by.
_RULES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


class Change(NamedTuple):
    local: int  # what the clock showed just before
    jump: int


@dataclass(frozen=True)
class WallClock:
    """A local time is the true one plus `offset` and the jumps so far."""

    offset: int = 0
    changes: tuple[Change, ...] = ()

    def true(self, local: int) -> int:
        """A time that is shown twice is taken as the first."""
        return local - self.offset - sum(jump for at, jump in self.changes if local >= at)

    def local(self, time: int) -> int:
        passed = self.changes[: bisect.bisect_right(self._moments, time)]
        return time + self.offset + sum(jump for _, jump in passed)

    @cached_property
    def _moments(self) -> list[int]:
        return [self.true(at - 1) + 1 for at, _ in self.changes]


def _zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"timezone: {shown(name)} is not a name like Europe/Berlin") from None


def _clock_of(zone: tzinfo, first: int, last: int) -> WallClock:
    def offset(time: int) -> int:
        found = as_datetime(time).astimezone(zone).utcoffset()
        return round(found.total_seconds()) * SECOND if found else 0

    days, changes = range((first // DAY - 2) * DAY, last + 2 * DAY, 7 * DAY), []
    for day in days:
        if (before := offset(day)) != offset(day + 7 * DAY):
            minutes = range(day, day + 7 * DAY + 1, 60 * SECOND)
            at = minutes[bisect.bisect_left(minutes, True, key=lambda t: offset(t) != before)]
            changes.append(Change(at + before, offset(at) - before))
    return WallClock(offset(days[0]), tuple(changes))


def _recognised(rows: dict[int, int]) -> WallClock:
    """From the rows in each hour: the rule whose changes the log shows, and never contradicts."""
    best, most = WallClock(), 0
    for name in _RULES:
        changes = _clock_of(ZoneInfo(name), min(rows) * HOUR, max(rows) * HOUR).changes
        changes = tuple(each for each in changes if min(rows) * HOUR < each.local)
        votes = []
        for at, jump in changes:
            hour = (at + min(jump, 0)) // HOUR
            before, within, after = (rows.get(hour + n, 0) for n in (-1, 0, 1))
            if jump > 0 and (within or (before and after)):
                votes.append(not within)
            elif jump < 0 and before and after:
                votes.append(within >= 1.5 * max(before, after))
        if all(votes) and len(votes) > most:
            best, most = WallClock(0, changes), len(votes)
    return best


def read_clock(
    sql: Engine, notation: Notation | None, timezone: str | None, warnings: list[str]
) -> WallClock:
    """Turn the local times of `rows` into true ones, and return how."""
    zone = _zone_named(timezone) if timezone else None
    if notation is None or notation.kind not in ("local", "utc"):
        return WallClock()
    if notation.kind == "utc":  # but the events may be local
        span = sql.row("SELECT min(time), max(time) FROM rows")
        return _clock_of(zone, *span) if zone else WallClock()
    hours = dict(sql.rows(f"SELECT floor(time / {HOUR})::BIGINT, count(*) FROM rows GROUP BY 1"))
    if zone:
        clock = _clock_of(zone, min(hours) * HOUR, max(hours) * HOUR)
    elif (clock := _recognised(hours)).changes:
        warnings.append(
            f"The clock changes on {as_datetime(clock.changes[0].local).date()}, as for summer "
            "time, which was allowed for. `timezone` (--timezone) names the zone for certain."
        )
    if clock == WallClock():
        return clock
    jumps = "".join(f" - if(time >= {at}, {jump}, 0)" for at, jump in clock.changes)
    repeats = "".join(
        f" + if(time >= {at + jump} AND time < {at}, {-jump}, 0)"
        for at, jump in clock.changes
        if jump < 0
    )
    # Of a repeated hour, the second pass is a time's second row, or one that steps back.
    written = f"ORDER BY place {direction(sql)}"
    sql.run(f"""
        CREATE TABLE second_pass AS SELECT place, 0{repeats} AS later FROM rows WHERE later > 0
        WINDOW same AS (PARTITION BY asset, tag, time {written}), earlier AS (
            PARTITION BY asset, tag, time // {DAY} {written}
            ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
        )
        QUALIFY row_number() OVER same > 1
            OR (lead(place) OVER same IS NULL AND time < max(time) OVER earlier)
    """)
    sql.run(f"""
        CREATE OR REPLACE TABLE rows AS FROM (
            SELECT rows.* REPLACE (time - ({clock.offset}){jumps} + coalesce(later, 0) AS time)
            FROM rows LEFT JOIN second_pass USING (place)
        ) ORDER BY asset, time, place
    """)
    return clock


def direction(sql: Engine) -> str:
    """Whether `rows` were written oldest first, `ASC`, or newest first."""
    step = "time - lag(time) OVER (PARTITION BY asset, tag ORDER BY place)"
    [back] = sql.row(f"SELECT sum(sign(step)) < 0 FROM (SELECT {step} AS step FROM rows)")
    return "DESC" if back else "ASC"
