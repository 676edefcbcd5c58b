"""Columns of names: states, labels, actions and conditions; assets and episodes."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence

from twinmend import fields
from twinmend.errors import InputError, shown
from twinmend.logs.cells import MAX_DISTINCT, Cells
from twinmend.names import fold, naturally
from twinmend.tables.cells import as_name, identity

MAX_CATEGORIES = 100

_STRAY = ".,;:!'\"`*"
_NO_VALUE = re.compile(  # as historians say it
    r"i/o timeout|no data|pt created|comm fail|bad input|scan off|intf shut|calc failed",
    re.IGNORECASE,
)
_SPELLINGS = 100  # of one name


class Categories:
    """The names in a column, however they are spelled, numbered as they appear."""

    def __init__(self, column: str | None) -> None:
        self.column = column or ""
        self.missing = 0  # rows
        self._spellings: dict[str, Counter[str]] = {}  # by folded name

    @property
    def names(self) -> list[str]:
        """Each in its commonest spelling."""
        return [max(sorted(seen), key=seen.__getitem__) for seen in self._spellings.values()]

    @property
    def counts(self) -> list[int]:
        return [seen.total() for seen in self._spellings.values()]

    def read(self, cells: Cells, warnings: list[str]) -> str:
        """Take in the column's names, and return SQL for its codes."""
        found = cells.distinct(self.column, MAX_CATEGORIES * _SPELLINGS)
        codes = self.take([(c, n, cells.at(place, self.column)) for c, n, place in found], warnings)
        return f"{cells.translated(cells.text(self.column), codes)}::TINYINT"

    def take(self, found: Sequence[tuple[str, int, str]], warnings: list[str]) -> dict[str, int]:
        """From cells, each with its count and its first place, return the code of each."""
        named = [(cell, text, count, at) for cell, count, at in found if (text := as_name(cell))]
        for status in [each for each in named if _NO_VALUE.fullmatch(each[1])]:
            named.remove(status)
            warnings.append(
                f"{status[3]}: {shown(status[1])} was taken as missing, {status[2]:,} time(s)."
            )
        totals = Counter({key: seen.total() for key, seen in self._spellings.items()})
        for _, name, count, _ in named:
            totals[fold(name)] += count
        codes, places = {}, dict[int, str]()
        for cell, name, count, where in named:
            if (bare := name.rstrip(_STRAY)) and totals[fold(bare)] > totals[fold(name)]:
                warnings.append(f"{where}: {shown(name)} was taken as a typo for {shown(bare)}.")
                name = bare
            self._spellings.setdefault(fold(name), Counter())[fields.name(name, where)] += count
            if len(self._spellings) > MAX_CATEGORIES:
                raise InputError(
                    f"{where}: more than {MAX_CATEGORIES} different values; is it a measurement?"
                )
            codes[cell] = list(self._spellings).index(fold(name))
            places.setdefault(codes[cell], where)
        warnings += self._likely_typos(places)
        return codes

    def _likely_typos(self, places: dict[int, str]) -> list[str]:
        """A rare name that is nearly a common one may be meant, so it is kept."""
        said, named = [], list(zip(self.names, self.counts, strict=True))
        for code, where in places.items():
            name, count = named[code]
            digits = re.findall(r"\d+", name)
            common = {
                fold(other): other
                for other, often in named
                if often >= 5 * count and re.findall(r"\d+", other) == digits
                if abs(len(fold(other)) - len(fold(name))) <= 1
            }
            if count <= 5 and (near := difflib.get_close_matches(fold(name), common, 1, 0.75)):
                said.append(
                    f"{where}: {shown(name)} comes {count} time(s), and was taken as a name "
                    f"of its own. Is it a typo for {shown(common[near[0]])}?"
                )
        return said


def read_identities(cells: Cells, column: str) -> tuple[str, list[str], int]:
    """Return SQL for the codes of assets or episodes, their names, and how many rows have one."""
    found = [
        (cell, as_name(cell), count) for cell, count, _ in cells.distinct(column, MAX_DISTINCT)
    ]
    spellings: dict[str, Counter[str]] = {}
    for _, name, count in found:
        if name is not None:
            spellings.setdefault(identity(name), Counter())[name] += count
    keys = sorted(spellings, key=lambda key: (naturally(key), key))
    numbers = {key: number for number, key in enumerate(keys)}
    codes = {cell: numbers[identity(name)] for cell, name, _ in found if name is not None}
    names = [max(sorted(spellings[key]), key=spellings[key].__getitem__) for key in keys]
    rows = sum(seen.total() for seen in spellings.values())
    return f"{cells.translated(cells.text(column), codes)}::INTEGER", names, rows
