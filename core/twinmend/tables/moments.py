"""Dates and times as people write them, read as microseconds since 1970 on the writer's clock."""

import itertools
import re
from collections.abc import Iterable
from datetime import date
from typing import Literal, NamedTuple, get_args

from twinmend.errors import InputError, shown

Order = Literal["day-first", "month-first", "year-first"]
TimeFormat = Literal[Order, "spreadsheet", "seconds", "milliseconds", "cycles"]
ORDERS: tuple[Order, ...] = get_args(Order)

SECOND = 10**6
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND

_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_YEAR = r"(?:(?P<Y>\d{4})|(?P<y>\d\d))"
_DATES = (
    r"(?P<Y>\d{4})(?:[-/.] ?| )(?P<m>\d\d?)(?:[-/.] ?| )(?P<d>\d\d?)",
    r"(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
    r"(?P<first>\d\d?)(?:[-/.] ?| )(?P<second>\d\d?)(?:[-/.] ?| )" + _YEAR,
    r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<b>[a-z]{3,9})[.,]?[-/ ]?" + _YEAR,
    r"(?P<b>[a-z]{3,9})\.?[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?,?[-/ ]" + _YEAR,
    r"(?P<Y>\d{4})[-/ ](?P<b>[a-z]{3,9})[-/ ](?P<d>\d\d?)",
    r"(?P<Y>(?:19|20)\d\d)-?(?P<m>\d\d)$",
)
_CLOCK = (
    r"(?P<H>\d\d?){0}(?P<M>\d\d)(?:{0}(?P<S>\d\d)(?:[.,:](?P<f>\d{{1,9}}))?)?"
    r"(?: ?(?P<p>[ap]\.?m\.?))?"
)
_OFFSET = r"(?: ?(?:(?:utc|gmt)?(?P<z>[-+]\d\d(?::?\d\d)?)(?: [a-z]{3,4})?|(?P<utc>z|utc|gmt)))?"
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        *(
            rf"{_WEEKDAY}{d}(?:(?:,? |[t_:-]| - ){_CLOCK.format('[:.-]')}{_OFFSET})?"
            for d in _DATES
        ),
        *(rf"{d}[ t_-]?(?=\d{{4}}(?:\d\d)?(?!\d)){_CLOCK.format('')}{_OFFSET}" for d in _DATES[:2]),
        rf"{_DATES[1]}(?P<H>\d\d)",
        *(rf"{d}[ t](?P<H>\d\d?)(?: ?(?P<p>[ap]m))?" for d in (_DATES[0], _DATES[2])),
        *(rf"{_CLOCK.format(':')},? {d}" for d in _DATES[:5]),
        rf"{_WEEKDAY}(?P<b>[a-z]{{3}}) (?P<d>\d\d?) {_CLOCK.format(':')}{_OFFSET} (?P<Y>\d{{4}})",
        _CLOCK.format(":").replace(r"<H>\d\d?", r"<H>\d{1,6}"),
    )
]
_DAY_AND_MONTH = re.compile(
    rf"\W*(?:\d\d?:[\d:]+(?: ?[ap]m)?,? )?{_WEEKDAY}(\d\d?)\D{{1,2}}(\d\d?)\D{{1,2}}(\d+)",
    re.IGNORECASE,
)


class AmbiguousDatesError(InputError):
    """Day and month cannot be told apart."""


class Moment(NamedTuple):
    time: int
    kind: Literal["local", "utc", "clock"]  # with no offset; with one; with no date


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text.removeprefix("'")) for form in _FORMS)), None)


def as_moment(text: str, order: str | None) -> Moment | None:
    """Read tidy text, or return None. `order` says whether a day or a month comes first."""
    if (found := _match(text)) is None:
        return None
    parts = {key: value for key, value in found.groupdict().items() if value}
    if "first" in parts:
        first, second = parts["first"], parts["second"]
        day_first = (order or order_of([text])) == "day-first"
        parts["d"], parts["m"] = (first, second) if day_first else (second, first)
        if order == "year-first" and "y" in parts:
            parts["y"], parts["m"], parts["d"] = first, second, parts["y"]
    dated = "Y" in parts or "y" in parts
    hour, minute, seconds = (int(parts.get(key, 0)) for key in "HMS")
    if minute > 59 or seconds > 60 or ("p" in parts and hour > 12):
        return None
    if "p" in parts:
        hour = hour % 12 + 12 * (parts["p"][0] in "pP")
    time = ((hour * 60 + minute) * 60 + seconds) * SECOND + int(
        parts.get("f", "").ljust(6, "0")[:6]
    )
    if not dated:
        return Moment(time, "clock")
    if time > DAY + SECOND or (day := _day(parts)) is None:
        return None
    offset = parts.get("z", "+00").replace(":", "").ljust(5, "0")
    minutes = int(f"{offset[0]}1") * (60 * int(offset[1:3]) + int(offset[3:]))
    return Moment(
        day * DAY + time - minutes * 60 * SECOND, "utc" if parts.keys() & {"z", "utc"} else "local"
    )


def _day(parts: dict[str, str]) -> int | None:
    year = int(parts["Y"]) if "Y" in parts else (int(parts["y"]) - 69) % 100 + 1969
    month = _MONTH_NUMBERS.get(parts["b"].lower(), 0) if "b" in parts else int(parts["m"])
    try:
        day = date(year, month, int(parts.get("d", 1))).toordinal() - _EPOCH
    except ValueError:
        return None
    return day if 1800 <= year < 2200 else None


def is_moment(text: str) -> bool:
    return any(as_moment(text, order) for order in ("day-first", "month-first"))


def has_day_and_month(text: str) -> bool:
    """Whether it begins with two numbers, of which either could be the day."""
    return (found := _match(text)) is not None and "first" in found.groupdict()


def order_of(texts: Iterable[str], otherwise: str | None = None) -> str:
    """Tell which comes first from the dates that only one order fits. Their beginnings will do."""
    fitting, doubtful, matches = {}, None, list(filter(None, map(_DAY_AND_MONTH.match, texts)))
    firsts, lasts = ({found[n] for found in matches if len(found[3]) == 2} for n in (1, 3))
    if len(lasts) > max(len(firsts), 3) and max(lasts) <= "31" and not otherwise:
        raise AmbiguousDatesError(
            f"in {shown(matches[0].string)}, the year may come first or last; give `time_format` "
            "(--time-format year-first, day-first or month-first)"
        )
    for found in matches:
        first, second = int(found[1]), int(found[2])
        if (first > 12) != (second > 12):
            fitting["day-first" if first > 12 else "month-first"] = found.string
        elif first != second:
            doubtful = doubtful or found.string
    if len(fitting) > 1:
        raise InputError(
            f"{shown(fitting['day-first'])} has the day first and {shown(fitting['month-first'])} "
            "the month; write them all one way"
        )
    if doubtful and not fitting and not otherwise:
        raise AmbiguousDatesError(
            f"in {shown(doubtful)}, day and month cannot be told apart; give `time_format` "
            "(--time-format day-first or --time-format month-first)"
        )
    return next(iter(fitting), otherwise or "day-first")


def pattern_of(text: str, order: str | None) -> str | None:
    """Return the `strptime` format that a moment is written in."""
    if (found := _match(text)) is None or found.string != text or order == "year-first":
        return None
    parts = {key: value for key, value in found.groupdict().items() if value}
    day_first = order == "day-first"
    codes = {"first": "%d" if day_first else "%m", "second": "%m" if day_first else "%d"}
    codes |= {"H": "%I" if "p" in parts else "%H", "utc": parts.get("utc", "")}
    codes |= {"b": "%B" if len(parts.get("b", "")) > 3 else "%b"}
    codes |= {"f": "%n" if len(parts.get("f", "")) > 6 else "%f"}
    for key in sorted(parts, key=found.start, reverse=True):
        text = text[: found.start(key)] + codes.get(key, f"%{key}") + text[found.end(key) :]
    return text


def in_words(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size or (seconds == size and unit != "days"):
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.4g} s"


def likelier_order(texts: Iterable[str]) -> Order:
    """Of the orders that fit, the one that spaces the dates most evenly, and then most closely."""
    different = set(texts)

    def misfit(order: Order) -> tuple[int, int, int]:
        times = sorted(moment.time for text in different if (moment := as_moment(text, order)))
        steps = sorted(later - earlier for earlier, later in itertools.pairwise(times)) or [0]
        return -len(times), round(steps[-1] / max(steps[len(steps) // 2], 1)), steps[-1]

    return min(ORDERS, key=misfit)
