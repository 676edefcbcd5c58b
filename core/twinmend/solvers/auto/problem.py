"""A model in the sparse form that the solver works on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from twinmend.arrays import Floats, Indices
from twinmend.model.model import Model

Sparse = Any  # a SciPy array in compressed rows

_DENSE_UP_TO = 64  # states


class Successors(NamedTuple):
    """The beliefs that can follow some beliefs under an action: one entry for each label."""

    rows: Indices  # which belief it follows
    labels: Indices
    chances: Floats
    beliefs: Floats  # [entry, state]


@dataclass(frozen=True)
class Problem:
    transitions: list[Any]  # by action, [state, next_state]; sparse if there are many states
    confusion: Floats  # [action, next_state, label]
    expected_rewards: Floats  # [action, state]
    discounts: Floats  # [action]
    start: Floats
    restarts: Floats  # [belief, state]: where else a twin may find itself, as after a reset

    @classmethod
    def of(cls, model: Model) -> "Problem":
        states = len(model.states)
        transitions, confusion, expected_rewards = (
            model.transitions,
            model.confusion,
            model.expected_rewards,
        )
        start, restarts = model.initial_belief, np.full((1, states), 1 / states)
        if model.remembers_labels:
            transitions, confusion = model.updater.labels.with_last_label(transitions)
            contexts = np.eye(len(model.labels) + 1)
            expected_rewards = np.tile(expected_rewards, len(contexts))
            start, restarts = np.kron(contexts[-1], start), np.kron(contexts, restarts)
        form = np.array if len(start) <= _DENSE_UP_TO else scipy.sparse.csr_array
        moves = [form(matrix) for matrix in transitions]
        return cls(moves, confusion, expected_rewards, model.discounts, start, restarts)

    @property
    def states(self) -> int:
        return len(self.start)

    @cached_property
    def effective_horizon(self) -> float:
        """The most by which an error in every step can add up."""
        return float(1 / (1 - self.discounts.max()))

    def successors(self, beliefs: Floats, action: int) -> Successors:
        predicted = np.ascontiguousarray(beliefs @ self.transitions[action])
        chances = predicted @ self.confusion[action]
        rows, labels = np.nonzero(chances > 1e-300)
        joint = predicted[rows] * self.confusion[action].T[labels]
        return Successors(rows, labels, chances[rows, labels], joint / chances[rows, labels, None])

    def sample_beliefs(self, rng: np.random.Generator, count: int, steps: int) -> Floats:
        """Return beliefs that arise when actions are overridden at random."""
        origins = np.vstack([self.start, self.restarts])
        beliefs = origins[rng.integers(len(origins), size=count)]
        lengths = rng.integers(steps + 1, size=count)
        for step in range(steps):
            actions = rng.integers(len(self.discounts), size=count)
            for action in np.unique(actions[lengths > step]):
                rows = (actions == action) & (lengths > step)
                predicted = beliefs[rows] @ self.transitions[action]
                chances = (predicted @ self.confusion[action]).cumsum(axis=1)
                labels = (chances > rng.random((len(chances), 1)) * chances[:, -1:]).argmax(axis=1)
                joint = predicted * self.confusion[action].T[labels]
                beliefs[rows] = joint / joint.sum(axis=1, keepdims=True)
        return beliefs
