"""What the words in a table of events mean."""

import re
from typing import NamedTuple

from twinmend.names import NOMINAL_WORDS, fold

FAILURE = re.compile(r"fail|break|broke|\btrip|out of service|outage|\bdown\b|seiz", re.IGNORECASE)
REPAIR = re.compile(
    r"repair|replac|overhaul|maint|\bfix|(?<!out of )servic|renew|clean|lubric|correctiv|prevent|"
    r"chang|swap|rebuil|refurb|restor|\b[pc]m\b",
    re.IGNORECASE,
)
VISIT = re.compile(r"inspect\w*|finding|check\w*|visit", re.IGNORECASE)
YES, NO = {"yes", "y", "true", "1", "x"}, {"no", "n", "false", "0"}

_FINDING = re.compile(r"\s*[-–:(,]\s*(.*?)\)?$")


class Meaning(NamedTuple):
    truth: str | None = None
    action: str | None = None
    failure: bool = False


def is_known(text: str) -> bool:
    return any(words.search(text) for words in (FAILURE, REPAIR, VISIT))


def is_healthy(text: str) -> bool:
    return fold(text) in NOMINAL_WORDS


def meaning_of(text: str) -> Meaning | None:
    """Of the kind of an event, such as `Inspection: worn`. None if no word in it is known."""
    if REPAIR.search(text):
        return Meaning(action=text)
    if FAILURE.search(text):
        return Meaning(text, failure=True)
    if visit := VISIT.search(text):
        found = _FINDING.match(text, visit.end())
        return Meaning(found[1] or None if found else None)
    return Meaning(text) if is_healthy(text) else None
