"""The names of states, actions and labels, and how loosely they may be spelled."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Self

from twinmend.errors import InputError, shown

# A minus sign before a leading digit is part of a number: the label -1 is not the label 1.
_SEPARATORS = re.compile(r"[\s_]+|(?<=.)-|^-(?![\d.])")
NOMINAL_WORDS = ("nominal", "normal", "healthy", "ok", "good", "none", "false", "0")

_LISTED = 12
_COMPARED = 30


def fold(name: str) -> str:
    """Reduce a name to what matters in it: not case, spaces, `_` or `-`."""
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", name).strip().casefold())


def spell(name: str | float) -> str:
    """Give a bare number the spelling of a name, so that 2 and 2.0 both mean the name "2"."""
    if isinstance(name, float) and name.is_integer():
        return str(int(name))
    return str(name)


def suggestion(name: str, known: Sequence[str]) -> str:
    """Say what may have been meant by a name that is not among the known ones."""
    # Comparing is slow, so among very many names only those that begin alike are tried.
    initial = name[:1].lower()
    alike = [each for each in known if len(known) <= _COMPARED or each[:1].lower() == initial]
    by_fold = {fold(candidate): candidate for candidate in alike[:_COMPARED]}
    listed = ", ".join(map(shown, known[:_LISTED])) + (", …" if len(known) > _LISTED else "")
    nearest = difflib.get_close_matches(fold(name[:200]), by_fold, n=1)
    if nearest:
        return f"did you mean {shown(by_fold[nearest[0]])}?"
    return f"expected one of {listed}"


class Names(tuple[str, ...]):
    """The ordered names along one axis of a model. `kind` says what they name."""

    kind: str
    _exact: dict[str, int]
    _folded: dict[str, list[int]]

    def __new__(cls, names: Iterable[str], kind: str = "name") -> Self:
        self = super().__new__(cls, names)
        self.kind = kind
        self._exact = {name: index for index, name in enumerate(self)}
        self._folded = {}
        for index, name in enumerate(self):
            self._folded.setdefault(fold(name), []).append(index)
        return self

    def has(self, name: str) -> bool:
        return name in self._exact

    def find(self, name: str | float) -> int:
        """Return the index of a name. A number is a name too, never a position."""
        text = name if isinstance(name, str) else spell(name)
        if (index := self._exact.get(text)) is not None:
            return index
        matches = self._folded.get(fold(text), [])
        if len(matches) == 1:
            return matches[0]
        if matches:
            candidates = " or ".join(shown(self[match]) for match in matches)
            raise InputError(f"{self.kind} {shown(name)} is ambiguous: write {candidates}")
        reason = "" if isinstance(name, str) else " (a number is never taken as a position)"
        raise InputError(f"unknown {self.kind} {shown(name)}{reason}; {suggestion(text, self)}")


def naturally(name: str) -> list[tuple[int, str]]:
    """Sort 2 before 10."""
    parts = re.findall(r"[0-9]{1,15}|[^0-9]+", name.casefold())
    return [(int(part), "") if part[0] in "0123456789" else (-1, part) for part in parts]
