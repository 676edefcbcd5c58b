"""Rewards by action, state, next state and observation, reduced to their expectation."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Floats

Place = int | slice  # one index, or all
EVERY = slice(None)


class Reward(NamedTuple):
    action: Place
    state: Place
    next_state: Place
    label: Place
    values: Floats  # [next_state or 1, label or 1]


def expected_rewards(
    entries: Sequence[Reward], transitions: Floats, confusion: Floats, spend: Callable[[int], None]
) -> Floats:
    """Apply entries in order. Only the moves that can happen are held, so sparse models fit."""
    actions, states, following = np.nonzero(transitions)
    size = transitions.shape[1]
    starts = np.searchsorted(actions * size + states, np.arange(transitions.size // size + 1))
    by_label = any(entry.label != EVERY or entry.values.shape[1] > 1 for entry in entries)
    columns = confusion.shape[2] if by_label else 1
    spend(10 * len(actions) * columns)
    table = np.zeros((len(actions), columns))
    for entry in entries:
        first, last = 0, len(actions)
        if isinstance(entry.action, int):
            row = entry.action * size + (entry.state if isinstance(entry.state, int) else 0)
            first, last = starts[row], starts[row + (size if entry.state == EVERY else 1)]
        moves = np.arange(first, last)
        spend(len(moves) * columns)
        for place, axis in ((entry.state, states), (entry.next_state, following)):
            moves = moves if place == EVERY else moves[axis[moves] == place]
        values = entry.values[following[moves]] if len(entry.values) > 1 else entry.values
        table[moves, entry.label] = values if entry.label == EVERY else values.item()
    means = (table * confusion[actions, following]).sum(axis=1) if by_label else table[:, 0]
    # Measuring from each row's first value keeps a reward that is the same for all moves exact.
    first_values = means[starts[:-1]].reshape(-1, size)
    expected: Floats = first_values.copy()
    departures = transitions[actions, states, following] * (means - first_values[actions, states])
    np.add.at(expected, (actions, states), departures)
    return expected
