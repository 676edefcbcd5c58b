"""A classifier's labels, whose errors may come in runs.

While the state stays the same, the last label is repeated with probability κ, the persistence;
otherwise a label is drawn afresh from the confusion matrix. So in each state a share of the
predicted belief is stuck: bound to see the last label again. Where idle time follows an action and
the confusion depends on the action, another share has idled: its label is drawn as when idle.

A classifier that smooths over time is slow to follow a change of state too. For it, `following`
gives each label's chance by the last label and the state: one table for a state that has just
changed, and one for the share that has stayed, which is then the stuck one.

An action, a label or a last label may be one index, or an array of them beside the rows.
"""

from typing import Any

import numpy as np

from twinmend.arrays import Floats, Indices

NO_LABEL = -1

# By `repetition`: how the stuck share weighs a label, and how much it takes from the fresh draw.
_STUCK, _NOT_FRESH = np.array([[0.0], [0.0], [1.0]]), np.array([[0.0], [1.0], [1.0]])


def repetition(label: Any, last: Any) -> Any:
    """Return 2 if a label repeats the last, 1 if it differs, and 0 if either is missing."""
    return (label != NO_LABEL) * (last != NO_LABEL) * (1 + (label == last))


class Labels:
    def __init__(
        self, confusion: Floats, persistence: float, idle: int, following: Floats | None = None
    ) -> None:
        self.following = following  # [changed or stayed, last label, next_state, label]
        self.persistence, self._idle = persistence if following is None else 1.0, idle
        self.by_action = bool((confusion != confusion[idle]).any())
        self.every = np.arange(confusion.shape[2])
        self._confusion = confusion  # [action, next_state, label]
        # [action, label, next_state], with ones at `NO_LABEL`
        self._fresh = np.ones((len(confusion), confusion.shape[2] + 1, confusion.shape[1]))
        self._fresh[:, :-1] = confusion.transpose(0, 2, 1)

    def likelihoods(
        self, action: Any, label: Any, last: Any, stuck: Floats | None, idled: Floats | None = None
    ) -> Floats:
        """Return the chance of a label by state, given those shares of each, if any."""
        chances: Floats = (fresh := self._fresh[action, label])
        if idled is not None:
            chances = (1 - idled) * fresh + idled * self._fresh[self._idle, label]
        if self.following is not None:
            both = np.asarray((label != NO_LABEL) & (last != NO_LABEL))[..., None]
            changed, stayed = (each[last, :, label] for each in self.following)
            mixed = changed if stuck is None else changed + stuck * (stayed - changed)
            return np.where(both, mixed, chances)
        if stuck is not None:
            case = repetition(label, last)
            chances = chances + stuck * (_STUCK[case] - _NOT_FRESH[case] * fresh)
        return chances

    def forecast(
        self,
        predicted: Floats,
        actions: Indices,
        last: Indices,
        stuck: Floats | None,
        idled: Floats | None,
    ) -> Floats:
        """Return `[row, label]`: the chance of each label, before it is seen."""
        free = predicted
        if stuck is not None:
            bound = predicted * stuck * (last != NO_LABEL)[:, None]
            free = predicted - bound
        chances: Floats = (free if idled is None else predicted * idled) @ self._confusion[
            self._idle
        ]
        if idled is not None:
            free = np.maximum(free - predicted * idled, 0)
            for action in set(actions.tolist()):
                chances[actions == action] += free[actions == action] @ self._confusion[action]
        if stuck is not None:
            chances[np.arange(len(last)), last] += bound.sum(axis=1)
        if self.following is not None:
            known = last != NO_LABEL
            shares = np.array([free[known], bound[known]])
            chances[known] = np.vecmat(shares, self.following[:, last[known]]).sum(axis=0)
        return chances

    def with_last_label(self, transitions: Floats) -> tuple[Floats, Floats]:
        """Return the transitions and confusion of an equal model whose labels have no memory.

        Its state is `last label * states + state`, with no label last, and that label is seen.
        """
        actions, states, labels = self._confusion.shape
        bound = self.persistence * transitions * np.eye(states)
        moves = np.zeros((actions, labels + 1, states, labels + 1, states))
        for last in range(labels + 1):
            free = transitions - bound * (last < labels)
            fresh, stuck = self._confusion, np.eye(labels + 1, labels)[[last] * states]
            if self.following is not None and last < labels:
                fresh = np.broadcast_to(self.following[0, last], fresh.shape)
                stuck = self.following[1, last]
            moves[:, last, :, :labels] = np.einsum("ast,atz->aszt", free, fresh)
            moves[:, last, :, :labels] += np.einsum("ast,tz->aszt", bound, stuck)
        seen = np.eye(labels)[np.arange(labels + 1) % labels].repeat(states, axis=0)
        size = (labels + 1) * states
        return moves.reshape(actions, size, size), np.repeat(seen[None], actions, axis=0)
