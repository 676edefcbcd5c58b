"""The rows that evidence is fitted to and tested on, in an order that only their content decides.

A long log is cut into pieces, and evenly spread ones are kept: about as many for each state.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration.counting import ActionTiming
from twinmend.calibration.series import Series
from twinmend.calibration.tracking import applied_actions, as_readings
from twinmend.evidence.emissions import HUGE
from twinmend.evidence.sensors import Motion, motion_of
from twinmend.filtering.readings import Memory, Twins
from twinmend.logs.rows import MISSING, Rows
from twinmend.model.model import Model

FOLDS = 5

_MAX_ROWS, _MAX_NUMBERS = 50_000, 1_200_000
_PIECE = 1000  # rows
_FEW_ASSETS = 3
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over 0 to 1

Columns = dict[str, Any]


@dataclass(frozen=True)
class Examples:
    rows: Rows  # with the action that came before each
    states: Indices  # the truth or, where that was inferred, a likely state
    ranks: Indices  # of each row in its episode, from 0
    weights: Floats  # how many of the log's rows each stands for

    def __len__(self) -> int:
        return len(self.states)

    @cached_property
    def features(self) -> Floats:
        return self.rows.features.clip(-HUGE, HUGE)

    @cached_property
    def bounds(self) -> Indices:
        return np.append(np.flatnonzero(self.rows.starts), len(self))

    @cached_property
    def episodes(self) -> Indices:
        episodes: Indices = self.rows.starts.cumsum() - 1
        return episodes

    @cached_property
    def resumed(self) -> Flags:
        """Whether the row before it in the log is not the one before it here."""
        resumed: Flags = self.rows.starts | (np.diff(self.ranks, prepend=0) != 1)
        return resumed

    @cached_property
    def groups(self) -> Indices:
        """Whole assets if there are a few, and otherwise episodes, numbered as they first come."""
        _, firsts, assets = np.unique(self.rows.assets, return_index=True, return_inverse=True)
        return self.episodes if len(firsts) < _FEW_ASSETS else firsts.argsort().argsort()[assets]

    @cached_property
    def folds(self) -> Indices:
        """Groups are dealt out fault by fault. A state that this leaves in one fold is cut into
        stretches instead, since it could not be both learned and tested."""
        groups, states = self.groups, self.states
        counts = np.zeros((groups.max() + 1, max(states.max() + 1, 1)))
        np.add.at(counts, (groups[states >= 0], states[states >= 0]), 1)
        present = counts > 0
        rarest = np.where(present, present.sum(axis=0), np.inf).argmin(axis=1)
        folds: Indices = (rarest.argsort(kind="stable").argsort() % FOLDS)[groups]
        for state in np.flatnonzero(present.any(axis=0)):
            if np.ptp(folds[own := states == state]) == 0:
                folds[own] = np.arange(own.sum()) * FOLDS // own.sum()
        return folds

    def in_words(self) -> str:
        groups = self.groups.max() + 1
        if groups == 1:
            return "stretches of the one run, which flatters if other runs differ"
        whole = f"whole {'assets' if self.groups is not self.episodes else 'runs'}"
        cut = ((np.diff(self.folds) != 0) & (np.diff(self.groups) == 0)).any()
        return whole + ", or stretches for a state that only one shows" * bool(cut)

    def blanks(self, *blanks: Floats) -> list[Floats]:
        """A new twin's memory for each episode."""
        return [np.repeat(each[None], len(self.bounds) - 1, axis=0) for each in blanks]

    def motion(self, features: int) -> Motion:
        sizes = features, features, self.features.shape[1]
        return motion_of(self.features, self.blanks(*map(np.zeros, sizes)), self.bounds)

    def twins(self, model: Model) -> Twins:
        """Their labels, times and actions."""
        readings = as_readings(self.rows._replace(features=np.empty(0)), self.rows.action, 0)
        for reading, rank in zip(readings, self.ranks.tolist(), strict=True):
            reading.step = rank
        lengths = np.diff(self.bounds).tolist()
        beliefs = np.tile(model.initial_belief, (len(lengths), 1))
        return Twins(beliefs, [Memory()] * len(lengths), readings, lengths)

    def healthy_at_first(self, rows: int, nominal: int) -> "Examples":
        """Where the truth is silent, an episode's first rows are nominal."""
        silent = (self.ranks < rows) & (self.states == MISSING)
        truth, states = (np.where(silent, nominal, each) for each in (self.rows.truth, self.states))
        return replace(self, rows=self.rows._replace(truth=truth), states=states)


def gather(
    series: Series, timing: ActionTiming, likely: Indices | None = None, first_only: bool = False
) -> Examples:
    """`likely` has states for the log's first rows, which stand in where they have no truth.
    `first_only` leaves out what follows the `healthy_rows`, if there are any."""
    log, first = series.log, series.healthy_rows
    room = min(_MAX_ROWS, _MAX_NUMBERS // max(len(log.channels), 1))
    shares, episodes = np.ones(len(series.axes.states) + 1), 1.0
    if log.rows > room:
        episodes = min(room / (2 * first * log.episodes + 1), 1)
        rows = np.sum(
            [np.diff(cuts) @ shown for _, cuts, shown in _pieces(series, timing, likely)], axis=0
        )
        shares = np.minimum(room / np.count_nonzero(rows) / np.maximum(rows * episodes, 1), 1)
    kept: list[Columns] = []
    for block, cuts, shown in _pieces(series, timing, likely):
        chances, ranks = (shown * shares).max(axis=1), block["ranks"][cuts[:-1]]
        chances[ranks < first] = 1
        chosen = block["pieces"][cuts[:-1]] * _GOLDEN % 1 < chances
        chosen &= block["episodes"][cuts[:-1]] * _GOLDEN % 1 < episodes
        if kept and not chosen.any():
            continue
        block["weights"] = np.repeat(1 / chances, np.diff(cuts))
        chosen = chosen.repeat(np.diff(cuts))
        chosen &= block["ranks"] < (first if first and first_only else log.rows)
        kept.append({name: each[chosen] for name, each in block.items()})
    return _in_order({name: np.concatenate([each[name] for each in kept]) for name in kept[0]})


def _pieces(
    series: Series, timing: ActionTiming, likely: Indices | None
) -> Iterator[tuple[Columns, Indices, Flags]]:
    """Yield blocks with the bounds of their pieces, and the states that each shows, none last."""
    done, began, episodes, pieces = 0, 0, -1, -1
    last_action = series.axes.idle
    for rows in series.axes.coded(series.log):
        earlier = np.where(rows.starts, MISSING, np.append(last_action, rows.action[:-1]))
        previous, last_action = rows._replace(action=earlier), rows.action[-1]
        numbers, states = done + np.arange(len(rows.lines)), rows.truth.copy()
        if likely is not None:
            states[: max(len(likely) - done, 0)] = likely[done : done + len(states)]
        ranks = numbers - np.maximum.accumulate(np.where(rows.starts, numbers, began))
        opening = ranks % _PIECE == 0
        block = rows._replace(action=applied_actions(rows, previous, timing, series.axes.idle))
        columns = block._asdict() | {"states": states, "ranks": ranks}
        columns |= {
            "episodes": episodes + rows.starts.cumsum(),
            "pieces": pieces + opening.cumsum(),
        }
        cuts = np.union1d([0, len(states)], np.flatnonzero(opening))
        shown = np.zeros((len(cuts) - 1, len(series.axes.states) + 1), bool)
        shown[columns["pieces"] - columns["pieces"][0], states] = True
        done, began = numbers[-1] + 1, numbers[-1] - ranks[-1]
        episodes, pieces = columns["episodes"][-1], columns["pieces"][-1]
        yield columns, cuts, shown


def _in_order(columns: Columns) -> Examples:
    columns["starts"] = np.diff(columns["episodes"], prepend=-1) != 0
    firsts = np.flatnonzero(columns["starts"])
    content = np.column_stack([columns[name] for name in ("features", "truth", "label", "action")])
    digests = [hashlib.sha256(each.tobytes()).digest() for each in np.split(content, firsts[1:])]
    places = np.argsort(np.argsort(np.array(digests), kind="stable"))
    order = np.argsort(places[columns["starts"].cumsum() - 1], kind="stable")
    rows = Rows._make(columns[name][order] for name in Rows._fields)
    return Examples(rows, *(columns[name][order] for name in ("states", "ranks", "weights")))
