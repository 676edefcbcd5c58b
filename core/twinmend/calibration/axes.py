"""The states, actions and labels of a calibrated model, and the way from a log's names to them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twinmend import fields
from twinmend.arrays import Indices
from twinmend.calibration.log import MISSING, Categories, Log, Rows, with_previous
from twinmend.errors import InputError, shown
from twinmend.model.model import Model
from twinmend.names import Names, fold

_NOMINAL = ("nominal", "normal", "healthy", "ok", "good", "none", "false", "0")
_IDLE = ("noaction", "none", "wait", "idle", "nothing", "donothing", "false", "0")


@dataclass(frozen=True)
class Axes:
    states: Names
    actions: Names
    labels: Names
    nominal: int
    idle: int

    @classmethod
    def of(cls, model: Model) -> "Axes":
        return cls(model.states, model.actions, model.labels, model.nominal, model.idle)

    def read(self, log: Log) -> Iterator[tuple[Rows, Rows]]:
        """Yield blocks in these indices, with their predecessors. No action is the idle one."""
        truth, label = codes(log.truth, self.states), codes(log.label, self.labels)
        action = codes(log.action, self.actions, missing=self.idle)
        return with_previous(
            rows._replace(
                truth=truth[rows.truth], label=label[rows.label], action=action[rows.action]
            )
            for rows in log
        )


def codes(found: Categories, axis: Names, missing: int = MISSING) -> Indices:
    """Map a column's codes to an axis. The last entry is what `MISSING` becomes."""
    where = f"column {shown(found.column)}"
    idle_words = _IDLE[:-2] if missing != MISSING else ()
    known = set(map(fold, axis))
    return np.array(
        [
            missing
            if fold(name) in idle_words and fold(name) not in known
            else fields.index(name, where, axis)
            for name in found.names
        ]
        + [missing]
    )


def discover(log: Log, base: Model | None, nominal: str | None, warnings: list[str]) -> Axes:
    """Take the axes from the base model, or else from the log, whatever the order of its rows."""
    if base is not None:
        if nominal is not None and base.states.find(nominal) != base.nominal:
            raise InputError(
                f"nominal: the base model's nominal state is {shown(base.nominal_state)}"
            )
        labels = _labels(base.labels if _covers(base.labels, log.label) else base.states, log.label)
        return Axes(base.states, base.actions, labels, base.nominal, base.idle)
    if not log.truth.names:
        raise InputError(f"column {shown(log.truth.column)} has no values")
    states = _ordered(log.truth, nominal, _NOMINAL, "state", warnings)
    return with_assumed_actions(states, _labels(states, log.label), log, warnings)


def with_assumed_actions(states: Names, labels: Names, log: Log, warnings: list[str]) -> Axes:
    found = log.action
    if not found.names:
        actions = Names(["NoAction", *(f"Repair {state}"[:200] for state in states[1:])], "action")
    elif found.missing and not set(map(fold, found.names)) & set(_IDLE):
        actions = Names(["NoAction", *sorted(found.names, key=_naturally)], "action")
    else:
        actions = _ordered(found, None, _IDLE, "action", warnings)
    return Axes(states, actions, labels, 0, 0)


def _covers(axis: Names, found: Categories) -> bool:
    return set(map(fold, found.names)) <= set(map(fold, axis))


def _labels(usual: Sequence[str], found: Categories) -> Names:
    known = set(map(fold, usual))
    others = sorted((name for name in found.names if fold(name) not in known), key=_naturally)
    if others and len(others) == len(found.names):
        return Names(others, "label")  # the classifier has words of its own
    return Names([*usual, *others], "label")


def _ordered(
    found: Categories, first: str | None, usual: Sequence[str], kind: str, warnings: list[str]
) -> Names:
    names = Names(found.names, kind)
    by_fold = {fold(name): name for name in names}
    leader = names[names.find(first)] if first is not None else None
    leader = leader or next((by_fold[word] for word in usual if word in by_fold), None)
    if leader is None:
        leader = max(zip(found.counts, names, strict=True))[1]
        role = "nominal state" if kind == "state" else "idle action"
        warnings.append(f"{shown(leader)} was taken as the {role}, being the commonest.")
    return Names([leader, *sorted(set(names) - {leader}, key=_naturally)], kind)


def _naturally(name: str) -> list[tuple[int, str]]:
    """Sort 2 before 10."""
    parts = re.findall(r"[0-9]{1,15}|[^0-9]+", name.casefold())
    return [(int(part), "") if part[0] in "0123456789" else (-1, part) for part in parts]
