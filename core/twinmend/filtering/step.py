"""One step of the filter for many twins at once, whatever their gaps and readings."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats, Indices
from twinmend.filtering.bayes import correct
from twinmend.filtering.persistence import NO_LABEL, bound_share, label_chances

if TYPE_CHECKING:
    from twinmend.model.model import Model


class Steps(NamedTuple):
    """Each is by row."""

    priors: Floats
    actions: Indices
    labels: Indices  # or `NO_LABEL`
    previous_labels: Indices
    gaps: Indices | None = None  # whole steps; by default 1
    elapsed: Floats | None = None  # in units of dt, and NaN where `gaps` holds instead
    likelihoods: Floats | None = None  # [row, state], used where there is no label


class Filtered(NamedTuple):
    beliefs: Floats
    reset: Flags
    forecast: Floats  # [row, label]: the chance that each had


def advance(model: "Model", steps: Steps) -> Filtered:
    predicted = _predicted(model, steps)
    chances = model.confusion[steps.actions]
    if model.label_persistence:
        chances = label_chances(chances, _bound(model, steps, predicted), steps.previous_labels)
    evidence = chances[np.arange(len(chances)), :, steps.labels]
    if steps.likelihoods is not None or steps.labels.min() == NO_LABEL:
        otherwise = 1.0 if steps.likelihoods is None else steps.likelihoods
        evidence = np.where(steps.labels[:, None] == NO_LABEL, otherwise, evidence)
    return Filtered(*correct(predicted, evidence), np.vecmat(predicted, chances))


def _predicted(model: "Model", steps: Steps) -> Floats:
    count, states = steps.priors.shape
    if steps.gaps is None and steps.elapsed is None and states <= 16:
        moved: Floats = np.vecmat(steps.priors, model.transitions[steps.actions])
        return moved
    gaps = np.ones(count, dtype=np.int64) if steps.gaps is None else steps.gaps
    elapsed = np.full(count, np.nan) if steps.elapsed is None else steps.elapsed
    predicted, timed = np.empty((count, states)), ~np.isnan(elapsed)
    for action, by_time in set(zip(steps.actions.tolist(), timed.tolist(), strict=True)):
        rows, chain = (steps.actions == action) & (timed == by_time), model.chains[action]
        priors = steps.priors[rows]
        predicted[rows] = (
            chain.flow(priors, elapsed[rows]) if by_time else chain.step(priors, gaps[rows])
        )
    return predicted


def _bound(model: "Model", steps: Steps, predicted: Floats) -> Floats:
    staying = np.diagonal(model.transitions, axis1=1, axis2=2)[steps.actions]
    passed = np.ones(len(staying)) if steps.gaps is None else steps.gaps.astype(np.float64)
    if steps.elapsed is not None:
        timed = ~np.isnan(steps.elapsed)
        staying = np.where(timed[:, None], np.exp(staying - 1), staying)
        # Even a reading at the same instant is a new one, and may differ.
        passed = np.where(timed, steps.elapsed, passed)
    return bound_share(
        steps.priors, predicted, staying, model.label_persistence, np.maximum(passed, 1)
    )
