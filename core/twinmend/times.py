"""Moments, kept as whole microseconds since 1970 so that they compare and subtract exactly."""

import numbers
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from twinmend.errors import InputError, shown

Time = datetime | str | float
"""A moment with its offset from UTC, the same in RFC 3339, or seconds since 1970."""

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_FIRST, _LAST = -62e9, 253e9  # seconds: within the years 1 to 9999
_COARSE_FRACTION = re.compile(r"[Tt ]\d\d(:?\d\d)?[.,]")


def microseconds(time: Time) -> int:
    if isinstance(time, float | int | numbers.Real) and not isinstance(time, bool):
        if not _FIRST < time < _LAST:
            hint = "; is it in milliseconds?" if time >= _LAST else ""
            raise InputError(f"time: expected seconds since 1970, got {shown(time)}{hint}")
        return round(float(time) * 1e6)
    moment: object = time
    # Python would read a fraction of an hour or a minute as one of a second.
    if isinstance(time, str) and not _COARSE_FRACTION.search(time):
        with suppress(ValueError):
            moment = datetime.fromisoformat(time.strip().upper())
    if not isinstance(moment, datetime) or not 5 < moment.year < 9980:
        raise InputError(
            "time: expected RFC 3339 with no leap second, as in 2026-03-02T09:30:00Z, or seconds "
            f"since 1970 as a number, not as text; got {shown(time)}"
        )
    if moment.utcoffset() is None:
        raise InputError(
            f"time: {shown(str(time))} has no offset from UTC; add Z or one like +01:00"
        )
    return (moment - _EPOCH) // _MICROSECOND


def as_datetime(time: int) -> datetime:
    return _EPOCH + time * _MICROSECOND


def rfc3339(time: int) -> str:
    return as_datetime(time).isoformat().replace("+00:00", "Z")
