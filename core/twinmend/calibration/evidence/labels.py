"""Whether a label depends on the one before it, and how, by the held-out log loss of the belief."""

from typing import Any, NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats, Indices, normalised
from twinmend.calibration.counting import smoothed, tally
from twinmend.calibration.drafting import Draft, rounded
from twinmend.calibration.evidence.examples import Examples
from twinmend.calibration.evidence.scoring import LogLoss, Scorer
from twinmend.calibration.evidence.statistics import clearly_less
from twinmend.evidence.labels import repetition
from twinmend.model.document import build_model

_PRIOR_ROWS = 2.0  # after each label in each state
_MAX_PAIRS = 400  # of a state and a last label, which the solver takes as its states
_ERRORS = 2.0  # standard errors, by which a label's memory must be better


class Tried(NamedTuple):
    beliefs: Floats
    losses: Floats


def choose_memory(
    examples: Examples, draft: Draft, persistence: float
) -> tuple[Scorer, Floats, dict[str, float]]:
    """Give the draft its key, if any. Return held-out beliefs, and each kind's log loss."""
    axes, scorer = draft.axes, Scorer(examples, build_model(draft.document()))
    states = np.where(scorer.running, -1, examples.rows.truth)
    loss, pairs = LogLoss(states, examples.weights, axes.nominal), _Pairs(scorer, states)
    fresh, changed, stayed = pairs.held_out()

    def tried(fresh: Floats, stuck: Floats, persistence: float) -> Tried:
        beliefs = scorer.beliefs_of_runs(fresh, stuck, persistence)
        return Tried(beliefs, loss.by_row(beliefs))

    kinds = {"confusion": tried(fresh, fresh, 0.0)}
    if persistence:
        case = repetition(scorer.sequences.labels, scorer.sequences.last_labels)[:, None]
        kinds["label_persistence"] = tried(fresh, np.where(case, case - 1.0, fresh), persistence)
    if pairs.chained:
        kinds["label_transitions"] = tried(changed, stayed, 1.0)
    best = "confusion"
    for name, each in kinds.items():
        best = name if clearly_less(each.losses, kinds[best].losses, _ERRORS) else best
    draft.keys["label_persistence"] = persistence if best == "label_persistence" else 0.0
    if best == "label_transitions":
        tables = (dict(zip(axes.states, rounded(t), strict=True)) for t in pairs.transitions(True))
        draft.keys[best] = dict(zip(("changed", "stayed"), tables, strict=True))
    losses = {name: float(each.losses.sum()) for name, each in kinds.items()}
    return scorer, kinds[best].beliefs, losses


class _Pairs:
    """Each label with the one a step before it, and with the states at both."""

    def __init__(self, scorer: Scorer, states: Indices) -> None:
        self._examples, self._states, self._labels = (
            scorer.examples,
            states,
            scorer.sequences.labels,
        )
        following = scorer.adjacent & ~scorer.examples.resumed
        self._last = np.where(following, scorer.sequences.last_labels, -1)
        self._before = np.where(following, np.roll(scorer.examples.rows.truth, 1), -1)
        self._size = len(scorer.model.states), len(scorer.model.labels)
        self.chained = self._size[0] * (self._size[1] + 1) <= _MAX_PAIRS

    def held_out(self) -> Floats:
        """Return likelihoods by row and state: by the confusion, and by the two tables."""
        folds, labels, last = self._examples.folds, self._labels, self._last
        found = np.ones((3, len(folds), self._size[0]))
        for fold in np.unique(folds):
            rows = (folds == fold) & (labels >= 0)
            found[:, rows] = self._confusion(folds != fold).T[labels[rows]]
            if self.chained:
                rows &= last >= 0
                tables = self.transitions(folds != fold)[:, :, last[rows], labels[rows]]
                found[1:, rows] = tables.transpose(0, 2, 1)
        return found

    def _confusion(self, rows: Flags) -> Floats:
        tally(counts := np.zeros(self._size), np.where(rows, self._states, -1), self._labels)
        return smoothed(counts)

    def transitions(self, rows: Any) -> Floats:
        """Return `[changed or stayed, state, last label, label]`. Each is drawn towards the two
        together, and that towards labels that repeat as often as all do."""
        states, (size, labels) = np.where(rows, self._states, -1), self._size
        counts = np.zeros((3, size, labels, labels))  # the last, if the state before is not known
        cases = np.where(self._before < 0, 2, self._before == self._states)
        tally(counts, cases, states, self._last, self._labels)
        both, confusion = counts.sum(axis=0), self._confusion(rows)[:, None]
        repeats = np.trace(both, axis1=1, axis2=2).sum() / (both.sum() + 1)
        by_chance = (both.sum(axis=2) * confusion[:, 0]).sum() / (both.sum() + 1)
        sticking = max(repeats - by_chance, 0) / (1 - by_chance)
        prior = sticking * np.eye(labels) + (1 - sticking) * confusion
        return normalised(counts[:2] + _PRIOR_ROWS * normalised(both + _PRIOR_ROWS * prior))
