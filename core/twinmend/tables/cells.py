"""What a cell holds: nothing, a number or a name."""

import re
import unicodedata
from collections.abc import Iterable

from twinmend.names import spell

_MISSING = frozenset(
    {"", "-", "–", "—", "?", ".", "na", "n/a", "<na>", "nan", "null"}
    | {"#n/a", "#nv", "#n/d", "#n/b", "#i/t"}  # Excel's, in several languages
)
_ERRORS = frozenset({"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"})
_PLAIN = re.compile(
    r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|[-+]?inf(inity)?", re.IGNORECASE
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3}(\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
_STATUS = re.compile(r"(\[-?[0-9]+\] ?)?[^0-9]*([^\W\d_]{2}|[^\W\d_][^0-9]*$)|[-*#_]+$")
_SPACERS = re.compile(r"(?<=[0-9])[ '\u2019](?=[0-9]{3}(?![0-9]))")


def tidy(cell: str) -> str:
    """Trim a cell of spaces, invisible characters, and the wrappers that keep it text in Excel."""
    text = " ".join(
        unicodedata.normalize("NFC", cell)
        .replace("\u200b", "")
        .replace("\0", "")
        .strip("\ufeff")
        .split()
    )
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING or text.lower() in _ERRORS


def as_number(text: str, decimal: str) -> float | None:
    """Read tidy text whose decimal mark is known, or return None."""
    text = _SPACERS.sub("", unicodedata.normalize("NFKC", text).replace("−", "-").removeprefix("'"))
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace("," if decimal == "." else ".", "")
    elif decimal == "," and "." in text:
        return None
    text = text.replace(",", ".") if decimal == "," else text
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_marks(cells: Iterable[str]) -> tuple[set[str], str | None]:
    """Return the marks that cells can only have meant as decimal, and a cell that is ambiguous."""
    marks, ambiguous = set(), None
    for text in map(tidy, cells):
        point, comma = as_number(text, "."), as_number(text, ",")
        if (point is None) != (comma is None):
            marks.add("." if comma is None else ",")
        elif point != comma:
            ambiguous = ambiguous or text
    return marks, ambiguous


def is_number(text: str) -> bool:
    return as_number(text, ".") is not None or as_number(text, ",") is not None


def is_status(text: str) -> bool:
    """Whether it is words, such as `I/O Timeout`, and no attempt at a number, such as `12 bar`."""
    return bool(_STATUS.match(text))


def as_name(cell: str) -> str | None:
    """Read a category, in which 1, 1.0 and 1,0 are the same. None if it is missing."""
    if is_missing(text := tidy(cell)):
        return None
    whole = re.fullmatch(r"([-+]?[0-9]{1,15})[.,]0{0,2}|([-+]?[0-9]{1,15})\.0+", text)
    return spell(float(whole[1] or whole[2])) if whole else text


def identity(name: str) -> str:
    """What matters in the name of an asset or a tag. Unlike for a state, 1-11 is not 11-1."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".,;") or name
