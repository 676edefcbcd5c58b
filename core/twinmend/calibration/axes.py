"""The states, actions and labels of a calibrated model, and the way from a log's names to them."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from twinmend import fields
from twinmend.arrays import Indices
from twinmend.errors import InputError, shown
from twinmend.logs.categories import Categories
from twinmend.logs.guessing import words
from twinmend.logs.log import Log
from twinmend.logs.rows import MISSING, Rows
from twinmend.model.model import Model
from twinmend.names import NOMINAL_WORDS, Names, fold, naturally

_FEW_RUNS = 3
_IDLE = ("noaction", "none", "wait", "idle", "nothing", "donothing", "false", "0")


@dataclass(frozen=True)
class Axes:
    states: Names
    actions: Names
    labels: Names
    nominal: int
    idle: int
    unknown: int | None = None  # the state that a truth means by any other name

    @classmethod
    def of(cls, model: Model) -> "Axes":
        unknown = model.emissions.unknown_fault if model.emissions else None
        return cls(model.states, model.actions, model.labels, model.nominal, model.idle, unknown)

    def meanings(self, truth: Categories) -> dict[str, str]:
        """The states for a truth's own names. One of its names must be for health."""
        states, nominal = set(map(fold, self.states)), self.states[self.nominal]
        if self.unknown is None or not {*NOMINAL_WORDS, fold(nominal)} & set(
            map(fold, truth.names)
        ):
            return {}
        others = [name for name in truth.names if fold(name) not in states]
        return {
            n: nominal if fold(n) in NOMINAL_WORDS else self.states[self.unknown] for n in others
        }

    def coded(self, log: Log, span: range | None = None) -> Iterator[Rows]:
        """Yield blocks in these indices. No action is the idle one."""
        # What only the events say of the state need not be in the model's words.
        known = log.columns.truth or _covers(self.states, log.truth)
        truth = (
            codes(log.truth, self.states, meanings=self.meanings(log.truth))
            if known
            else np.full(len(log.truth.names) + 1, MISSING)
        )
        label, action = codes(log.label, self.labels), codes(log.action, self.actions, self.idle)
        for rows in log.blocks(span or range(log.rows)):
            yield rows._replace(
                truth=truth[rows.truth], label=label[rows.label], action=action[rows.action]
            )


def codes(
    found: Categories,
    axis: Names,
    missing: int = MISSING,
    meanings: Mapping[str, str] | None = None,
) -> Indices:
    """Map a column's codes to an axis. The last entry is what `MISSING` becomes."""
    where = f"column {shown(found.column)}"
    idle_words = _IDLE[:-2] if missing != MISSING else ()
    known = set(map(fold, axis))
    return np.array(
        [
            missing
            if fold(name) in idle_words and fold(name) not in known
            else fields.index((meanings or {}).get(name, name), where, axis)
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
    if _marks_only_faults(log, nominal):
        states = Names([nominal or "Healthy", *sorted(log.truth.names, key=naturally)], "state")
        warnings.append(
            f"The truth names only faults, so each run was taken to begin {shown(states[0])}, and "
            "each fault to set in at some time before it was found."
        )
    else:
        nominal = nominal or _where_runs_begin(log, warnings)
        states = _ordered(log.truth, nominal, NOMINAL_WORDS, "state", warnings)
    return with_states(states, log, warnings)


def _where_runs_begin(log: Log, warnings: list[str]) -> str | None:
    """Where no state has a usual name, and several runs agree."""
    if log.episodes < _FEW_RUNS or set(map(fold, log.truth.names)) & set(NOMINAL_WORDS):
        return None
    firsts = np.concatenate([rows.truth[rows.starts & (rows.truth >= 0)] for rows in log])
    votes = np.bincount(firsts, minlength=1)
    if votes.max() < max(_FEW_RUNS, 0.8 * votes.sum()):
        return None
    name = log.truth.names[votes.argmax()]
    warnings.append(f"{shown(name)} was taken as the nominal state, since runs begin in it.")
    return name


def _marks_only_faults(log: Log, nominal: str | None) -> bool:
    named = set(map(fold, log.truth.names))
    if not log.truth.missing or named & ({fold(nominal)} if nominal else set(NOMINAL_WORDS)):
        return False
    if nominal:
        return not difflib.get_close_matches(fold(nominal), named, cutoff=0.8)
    of_faults = len(named) == 1 or {"fault", "failure", "alarm"} & set(words(log.truth.column))
    return log.failures > 0 or bool(of_faults and 2 * log.truth.missing > log.rows)


def with_states(states: Names, log: Log, warnings: list[str]) -> Axes:
    """The first state is the nominal one. Without actions in the log, each fault gets its own."""
    found = log.action
    if not found.names:
        actions = Names(["NoAction", *(f"Repair {state}"[:200] for state in states[1:])], "action")
    elif found.missing and not set(map(fold, found.names)) & set(_IDLE):
        actions = Names(["NoAction", *sorted(found.names, key=naturally)], "action")
    else:
        actions = _ordered(found, None, _IDLE, "action", warnings)
    return Axes(states, actions, _labels(states, log.label), 0, 0)


def only_healthy(nominal: str | None, log: Log) -> Axes:
    return with_unknown(fields.names([nominal or "Healthy"], "nominal", "state"), log)


def with_unknown(states: Names, log: Log) -> Axes:
    """Add a state for the faults that the log does not show."""
    names = ("Unknown", *(f"Unknown {number}" for number in range(2, len(states) + 2)))
    name = next(each for each in names if fold(each) not in map(fold, states))
    return with_states(Names([*states, name], "state"), log, [])


def _covers(axis: Names, found: Categories) -> bool:
    return set(map(fold, found.names)) <= set(map(fold, axis))


def _labels(usual: Sequence[str], found: Categories) -> Names:
    known = set(map(fold, usual))
    others = sorted((name for name in found.names if fold(name) not in known), key=naturally)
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
    return Names([leader, *sorted(set(names) - {leader}, key=naturally)], kind)
