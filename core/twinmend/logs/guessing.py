"""What a table's columns seem to be, going by their names and their first rows."""

import itertools
import re
from collections.abc import Collection, Sequence
from functools import cached_property

from twinmend.names import fold
from twinmend.tables.cells import as_name, is_missing, is_number, tidy
from twinmend.tables.moments import as_moment, is_moment
from twinmend.tables.table import Table

_LOOKED_AT = 60  # cells, to tell what a column holds
_NUMBERING = {"id", "no", "nr", "num", "number", "name", "code"}
_WORDS = {
    "time": "time timestamp datetime date stamp t ts cycle cycles step hour hours day "
    "year month seconds epoch unix utc s ms sec",
    "asset": "asset machine unit engine device equipment turbine pump vehicle element serial id",
    "episode": "run episode trial experiment",
    "tag": "tag tagname signal variable metric parameter sensor point channel measurement item",
    "value": "value val reading",
    "truth": "truth true state status regime anomaly fault failure condition health class rating "
    "grade behaviour behavior finding actual",
    "label": "label predicted prediction guess classified",
    "action": "action act applied repair maintenance work intervention done",
}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_named_as(name: str, role: str) -> bool:
    known, found = set(_WORDS[role].split()), set(words(name))
    return bool(found & known) and found <= known | _NUMBERING


def is_identifier(name: str) -> bool:
    return bool(set(words(name)[-1:]) & _NUMBERING)


class Sampled:
    """The first cells of a column."""

    def __init__(self, name: str, cells: Sequence[str]) -> None:
        self.name, self.cells = name, cells
        filled = (text for text in map(tidy, cells) if not is_missing(text))
        self.first = list(itertools.islice(filled, _LOOKED_AT))

    @cached_property
    def distinct(self) -> set[str]:
        return {name for name in map(as_name, set(self.cells)) if name is not None}

    @cached_property
    def numeric(self) -> bool:
        return 2 * sum(map(is_number, self.first)) > len(self.first)

    @cached_property
    def whole(self) -> bool:
        return all(re.fullmatch(r"-?[0-9]{1,18}", as_name(text) or "") for text in self.first)

    @cached_property
    def dated(self) -> bool:
        return not self.numeric and 2 * sum(map(is_moment, self.first)) > len(self.first)

    @cached_property
    def counting(self) -> bool:
        """Whether it mostly goes up, or mostly down, by one from row to row."""
        if not self.whole or len(self.first) < 5:
            return False
        steps = [b - a for a, b in itertools.pairwise(int(as_name(t) or 0) for t in self.first)]
        return max(steps.count(1), steps.count(-1)) >= 0.8 * len(steps)


def sampled(table: Table, without: Collection[str | None] = ()) -> list[Sampled]:
    used = {fold(name) for name in without if name}
    return [
        Sampled(name, table.sampled(position))
        for position, name in enumerate(table.names)
        if fold(name) not in used and table.names.count(name) == 1
    ]


def guess_time(columns: Sequence[Sampled]) -> str | None:
    dated = [each for each in columns if each.dated]
    clocks = [each for each in dated if _is_clock(each.first[0])]
    if dates := [each for each in dated if each not in clocks]:
        best = max(dates, key=lambda each: (is_named_as(each.name, "time"), len(each.distinct)))
        whole_days = not any(":" in text for text in best.first)
        return f"{best.name},{clocks[0].name}" if clocks and whole_days else best.name
    named = [each for each in columns if each.numeric and is_named_as(each.name, "time")]
    counters = [each for each in columns if each.name.isdecimal() and each.counting]
    counters.sort(key=lambda each: -len(each.distinct))
    return next((each.name for each in (*clocks, *named, *counters)), None)


def _is_clock(text: str) -> bool:
    return (moment := as_moment(text, "day-first")) is not None and moment.kind == "clock"


def guess_asset(table: Table, columns: Sequence[Sampled], keys: Sequence[str]) -> str | None:
    """The column that tells apart rows with the same `keys`, or else one that is named as such."""
    rows = len(table.sample)
    possible = [
        each
        for each in columns
        if each.first and not each.dated and (each.whole or not each.numeric)
        if 2 * len(each.distinct) <= rows
    ]
    named = [each for each in possible if names_assets(each.name)]
    given = [table.sampled(position) for key in keys for position in table.positions(key)]

    def repeats(*more: Sequence[str]) -> int:
        return rows - len(set(zip(*given, *more, strict=True)))

    if given and (repeated := repeats()):
        # A measurement with many values tells rows apart too, but not as few names do.
        telling = [each for each in possible if 20 * repeats(each.cells) <= repeated]
        telling = [each for each in telling if each in named or 10 * repeated >= rows]
        telling = [each for each in telling if each in named or not repeats(each.cells)]
        if telling:
            return min(telling, key=lambda each: (each not in named, len(each.distinct))).name
    if len(keys) > 1:  # in a long table, `unit` is more likely that of a tag
        named = [each for each in named if "unit" not in words(each.name)]
    others = [each for each in possible if len(keys) < 2 and _looks_like_assets(each)]
    return next((each.name for each in (*named, *others)), None)


def _looks_like_assets(column: Sampled) -> bool:
    """Names that take turns, or serial numbers that are interleaved or come in one block each."""
    cells, count = column.cells, len(column.distinct)
    if column.numeric or count < 2:
        return False
    changes = sum(a != b for a, b in itertools.pairwise(cells))
    if all(re.fullmatch(r"[^\W\d]+[-_ ]?\d[\w-]*", name) for name in column.distinct):
        return 2 * changes > len(cells) or (changes == count - 1 and count > 2)
    in_turn = sum(a == b for a, b in zip(cells, cells[count:], strict=False))
    return min(in_turn, changes) > 0.9 * len(cells)


def names_assets(name: str) -> bool:
    return is_named_as(name, "asset") or is_named_as(name, "episode")
