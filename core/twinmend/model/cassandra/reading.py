"""Reads a `.pomdp` file into a model document. Every fault is given with its line."""

import re
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.arrays import Floats, normalised
from twinmend.errors import InputError, shown
from twinmend.model.cassandra.rewards import EVERY, Place, Reward, expected_rewards
from twinmend.model.cassandra.tokens import Tokens, is_number
from twinmend.model.document import check_size
from twinmend.model.syntax import parse_json
from twinmend.names import Names

EXTRAS = "# twinmend: "  # begins a comment with the keys that the format has no place for

_AXES = {"states": "state", "actions": "action", "observations": "observation"}
_INDEX = re.compile(r"[0-9]{1,18}")
_DENSE_UP_TO = 12  # columns; a wider matrix is written by name, without its zeros
_WORK = 30  # how many times over a file may fill the largest allowed model


def parse_pomdp(text: str, max_entries: int) -> dict[str, Any]:
    return _Reader(text, max_entries).document()


class _Chances:
    """Rows of probabilities by action and state, and the line that last touched each."""

    def __init__(self, letter: str, actions: Names, states: Names, columns: Names) -> None:
        self.letter, self.axes = letter, (actions, states, columns)
        self.values = np.zeros((len(actions), len(states), len(columns)))
        self.lines = np.zeros((len(actions), len(states)), dtype=np.int64)

    def checked(self) -> Floats:
        totals = self.values.sum(axis=2)
        if not fields.sums_to_one(totals):
            action, state = np.unravel_index(np.abs(totals - 1).argmax(), totals.shape)
            row = f"`{self.letter}: {self.axes[0][action]} : {self.axes[1][state]}`"
            if not (line := self.lines[action, state]):
                raise InputError(f"no line gives the row {row}")
            raise InputError(
                f"line {line}: the row {row} sums to {totals[action, state]:.6g}, not 1"
            )
        return normalised(self.values)


class _Reader:
    def __init__(self, text: str, max_entries: int) -> None:
        self._text, self._tokens = text, Tokens(text)
        self._max_entries, self._work = max_entries, _WORK * max_entries
        self._header: dict[str, Any] = {}
        self._rewards: list[Reward] = []

    def document(self) -> dict[str, Any]:
        tokens = self._tokens
        heading = self._read_header()
        states, actions, labels = (self._axis(key) for key in _AXES)
        self._states, self._start = states, np.full(len(states), 1 / len(states))
        transitions = _Chances("T", actions, states, states)
        confusion = _Chances("O", actions, states, labels)
        while heading:
            if heading in ("t", "o"):
                self._read_chances(transitions if heading == "t" else confusion)
            elif heading == "r":
                self._read_reward(actions, labels)
            elif heading.startswith("start"):
                self._read_start(heading)
            else:
                self._read_setting(heading)
            heading = tokens.heading() if tokens.peek() else ""
        checked = transitions.checked(), confusion.checked()
        rewards = expected_rewards(self._rewards, *checked, self._spend)
        extras = self._extras()
        axes = {"states": states, "actions": actions, "labels": labels}
        named = {key: extras.pop(key, list(axis)) for key, axis in axes.items()}
        for key, axis in axes.items():
            if len(fields.names(named[key], f"{EXTRAS}{key}", "name")) != len(axis):
                raise InputError(f"the comment `{EXTRAS}…` names other {key}; delete it")
        states, actions, labels = named.values()
        return {
            **named,
            **({"discount": self._header["discount"]} if "discount" in self._header else {}),
            **extras,
            "initial_belief": _written(self._start, states),
            "transitions": _written(transitions.values, actions, states, states),
            "confusion": _written(confusion.values, actions, states, labels),
            self._header.get("values", "rewards"): _written(rewards, actions, states),
        }

    def _read_header(self) -> str:
        """Read until the three axes are known, and return the heading that follows."""
        while self._tokens.peek():
            heading = self._tokens.heading()
            if not self._header.keys() >= _AXES.keys() and heading in (
                *_AXES,
                "discount",
                "values",
            ):
                self._read_setting(heading)
            elif self._header.keys() >= _AXES.keys():
                return heading
            else:
                break
        missing = [key for key in _AXES if key not in self._header]
        if missing:
            raise self._tokens.fault(f"`{missing[0]}:` must come before this")
        return ""

    def _read_setting(self, heading: str) -> None:
        tokens = self._tokens
        if heading in self._header:
            raise tokens.fault(f"`{heading}:` appears twice")
        if heading == "discount":
            self._header[heading] = fields.within(
                tokens.number(), f"line {tokens.line}: discount", 0, 1
            )
        elif heading == "values":
            word = tokens.take("`reward` or `cost`").lower()
            if word.removesuffix("s") not in ("reward", "cost"):
                raise tokens.fault(f"expected `reward` or `cost`, got {shown(word)}")
            self._header[heading] = f"{word.removesuffix('s')}s"
        else:
            self._read_axis(heading)

    def _read_axis(self, heading: str) -> None:
        words, where = self._tokens.rest(), f"line {self._tokens.line}"
        if len(words) == 1 and is_number(words[0]):
            self._header[heading] = range(fields.whole(words[0], f"{where}: {heading}", 1))
        else:
            self._header[heading] = fields.names(words, f"{where}: {heading}", _AXES[heading])
        states, actions, labels = (len(self._header.get(key, [0])) for key in _AXES)
        with fields.located(where):
            check_size(states, actions, labels, self._max_entries)

    def _axis(self, key: str) -> Names:
        return Names(map(str, self._header[key]), _AXES[key])

    def _spend(self, entries: int) -> None:
        self._work -= entries
        if self._work < 0:
            raise self._tokens.fault("wildcards or rewards expand past the limit on a model's size")

    def _index(self, word: str, axis: Names) -> int:
        if _INDEX.fullmatch(word) and not axis.has(word):
            if int(word) >= len(axis):
                raise self._tokens.fault(
                    f"no {axis.kind} {word}: they count from 0 to {len(axis) - 1}"
                )
            return int(word)
        try:
            return axis.find(word)
        except InputError as error:
            raise self._tokens.fault(str(error)) from None

    def _places(self, *axes: Names) -> list[Place]:
        """Read `a : s : …` as far as it goes."""
        places: list[Place] = []
        while len(places) < len(axes) and (not places or self._tokens.skip(":")):
            axis = axes[len(places)]
            word = self._tokens.take(f"the {axis.kind}")
            places.append(EVERY if word == "*" else self._index(word, axis))
        self._tokens.skip(":")  # some writers put one before the number too
        return places

    def _read_chances(self, table: _Chances) -> None:
        tokens = self._tokens
        places = self._places(*table.axes)
        rows, columns = len(table.axes[1]), len(table.axes[2])
        keyword = tokens.skip("uniform", "identity", "reset") if len(places) < 3 else ""
        lines: Any = tokens.line
        values: Any
        if keyword == "uniform":
            values = 1 / columns
        elif keyword == "reset" and table.letter == "T":
            values = self._start
        elif keyword == "identity" and rows == columns:
            values = np.eye(rows)[places[1] if len(places) > 1 else EVERY]
        elif keyword:
            raise tokens.fault(f"`{keyword}` does not apply to these observations")
        elif len(places) == 1:
            values, lines = tokens.numbers(rows, columns, chances=True)
        else:
            row, [lines] = tokens.numbers(1, columns if len(places) == 2 else 1, chances=True)
            values = row[0] if len(places) == 2 else row.item()
        self._spend(table.values[tuple(places)].size)
        table.values[tuple(places)] = values
        table.lines[tuple(places[:2])] = lines

    def _read_reward(self, actions: Names, labels: Names) -> None:
        states = self._states
        places = self._places(actions, states, states, labels)
        if len(places) < 2:
            raise self._tokens.fault("`R:` needs an action and a state")
        rows = len(states) if len(places) == 2 else 1
        values, _ = self._tokens.numbers(rows, len(labels) if len(places) < 4 else 1, chances=False)
        action, state, next_state, label = [*places, EVERY, EVERY][:4]
        self._rewards.append(Reward(action, state, next_state, label, values))

    def _read_start(self, heading: str) -> None:
        tokens, states = self._tokens, self._states
        weights = np.zeros(len(states))
        listed = tokens.peek(1) != "" and is_number(tokens.peek(1))
        single = _INDEX.fullmatch(tokens.peek()) and not listed and len(states) > 1
        if heading == "start" and tokens.skip("uniform"):
            weights += 1
        elif heading == "start" and is_number(tokens.peek()) and not single:
            words = tokens.rest()
            if len(words) == len(states) or not all(map(_INDEX.fullmatch, words)):
                where = f"line {tokens.line}: start"
                self._start = fields.vector(words, where, states)
                fields.normalise(self._start, where, [])
                return
            weights[[self._index(word, states) for word in words]] = 1
        else:
            weights[[self._index(word, states) for word in tokens.rest()]] = 1
        if heading == "start exclude":
            weights = 1 - weights
        if not weights.any():
            raise tokens.fault(f"`{heading}:` leaves no state")
        self._start = normalised(weights)

    def _extras(self) -> dict[str, Any]:
        found = re.search(f"^{EXTRAS}(\\{{.*\\}})\\s*$", self._text, re.MULTILINE)
        with fields.located(f"the comment `{EXTRAS}…`"):
            return dict(parse_json(found[1])) if found else {}


def _written(array: Floats, *axes: list[str]) -> Any:
    if len(axes) > 1:
        return {name: _written(part, *axes[1:]) for name, part in zip(axes[0], array, strict=True)}
    if len(array) <= _DENSE_UP_TO:
        return array.tolist()
    return {axes[0][index]: float(array[index]) for index in np.flatnonzero(array)}
