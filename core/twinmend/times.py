"""Moments, kept as whole microseconds since 1970 so that they compare and subtract exactly."""

import numbers
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from twinmend.errors import InputError, shown

Time = datetime | str | float
"""A moment with its offset from UTC, the same in RFC 3339, or seconds since 1970."""

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_FIRST, _LAST = -62e9, 253e9  # seconds: within the years 1 to 9999


def microseconds(time: Time) -> int:
    if isinstance(time, float | int | numbers.Real) and not isinstance(time, bool):
        if not _FIRST < time < _LAST:
            hint = "; is it in milliseconds?" if time >= _LAST else ""
            raise InputError(f"time: expected seconds since 1970, got {shown(time)}{hint}")
        return round(float(time) * 1e6)
    moment: object = time
    if isinstance(time, str):
        with suppress(ValueError):
            moment = datetime.fromisoformat(time.strip().upper())
    if not isinstance(moment, datetime) or not 5 < moment.year < 9980:
        raise InputError(
            f"time: expected RFC 3339, as in 2026-03-02T09:30:00Z, or a number of seconds since "
            f"1970; got {shown(time)}"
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
