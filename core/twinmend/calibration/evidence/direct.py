"""Emissions of the readings alone, by a method that the user named, tested on held-out rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from twinmend.arrays import Flags, Floats, Indices, normalised
from twinmend.calibration import regimes
from twinmend.calibration.counting import accuracy
from twinmend.calibration.drafting import Draft
from twinmend.calibration.evidence.documenting import emissions
from twinmend.calibration.evidence.examples import Examples
from twinmend.calibration.evidence.judging import scored
from twinmend.calibration.evidence.limits import measured_limits, watched
from twinmend.calibration.evidence.scoring import Scorer
from twinmend.calibration.outcome import Outcome
from twinmend.calibration.series import Series
from twinmend.calibration.supervised import DEGREES_OF_FREEDOM, Sample
from twinmend.evidence.conditions import without_effects
from twinmend.evidence.gaussian import LEAST_LIKELIHOOD, Examined, GaussianEmissions
from twinmend.logs.rows import Rows
from twinmend.model.document import build_model

_HMM_FOLDS = 2  # each takes many fits

_Fit = Callable[[Flags, Floats], tuple[Floats, Floats, float | None]]
"""From the rows to learn and all the channels, to the numbers of emissions."""


def supervised(series: Series, draft: Draft, examples: Examples, likely: Indices) -> Outcome:
    """`likely` has states for the log's first rows, which stand in where they have no truth."""
    states, channels = len(draft.axes.states), len(series.features) + len(series.differenced)
    known = examples.states >= 0
    totals = np.bincount(examples.states[known], examples.weights[known], states)
    whole = Sample(totals.astype(float), channels)
    for rows, previous in series:
        truth = rows.truth.copy()
        truth[: len(likely)], likely = likely[: len(truth)], likely[len(truth) :]
        whole.add(truth, series.channels(rows, previous))
    draft.keys["emissions"] = emissions(series, *whole.fit(), DEGREES_OF_FREEDOM)

    def fit(training: Flags, values: Floats) -> tuple[Floats, Floats, float | None]:
        sample = Sample(np.zeros(states), channels)
        sample.add(np.where(training, examples.states, -1), values)
        return *sample.fit(), DEGREES_OF_FREEDOM

    method = "A Student t for each state, with a full, regularised covariance."
    return _tested(series, draft, examples, examples.folds, fit, method)


def matched(series: Series, draft: Draft, examples: Examples, seed: int) -> Outcome:
    """The paper's pipeline."""
    states, most = draft.axes.states, regimes.MAX_ROWS
    if series.log.rows > most:
        draft.warnings.append(f"The regimes were fitted to the first {most:,} rows.")

    def match(rows: Rows, values: Floats, seeds: int, warnings: list[str]) -> regimes.Matched:
        runs, scores = series.runs(rows, False), regimes.scores_of(values, len(states), warnings)
        return regimes.match(scores, runs, rows.truth, len(states), seed, seeds, warnings)

    def fit(training: Flags, values: Floats) -> tuple[Floats, Floats, float | None]:
        resumed = examples.rows._replace(starts=examples.resumed | ~np.roll(training, 1))
        rows = Rows._make(column[training] for column in resumed)
        return *match(rows, values[training], regimes.SEEDS // 2, []).features.in_units(), None

    whole = match(*series.excerpt(most), regimes.SEEDS, draft.warnings)
    unseen = whole.confusion.sum(axis=1, keepdims=True) == 0
    draft.set_matrix("confusion", normalised(whole.confusion + unseen), None, states)
    draft.keys["emissions"] = emissions(series, *whole.features.in_units(), None)
    method = "A hidden Markov model with diagonal Gaussians, fitted from several seeds."
    outcome = _tested(series, draft, examples, examples.folds % _HMM_FOLDS, fit, method)
    return replace(outcome, in_sample_accuracy=accuracy(states, states, whole.confusion))


def add_limits(series: Series, draft: Draft, examples: Examples) -> Examined:
    """Give the draft's emissions limits for the sensors' check, from what they make of the rows."""
    examined = _examined(series, draft, examples, draft.keys["emissions"])[1]
    limits = measured_limits(examples, examined.checked.errors, series.dropped)
    draft.keys["emissions"] |= {"limits": limits}
    return examined


def _examined(
    series: Series, draft: Draft, examples: Examples, given: object
) -> tuple[GaussianEmissions, Examined]:
    found = GaussianEmissions.of_model({"emissions": given}, draft.axes.states, draft.axes.nominal)
    values = without_effects(examples.features, series.conditions)
    adjacent = series.adjacent(examples.rows) & ~examples.resumed
    return found, watched(found, values, adjacent, examples)


def _tested(
    series: Series, draft: Draft, examples: Examples, folds: Indices, fit: _Fit, method: str
) -> Outcome:
    channels, logs = (whole := add_limits(series, draft, examples)).channels, whole.logs
    outcome, deviations = Outcome(method), np.empty(channels.shape)
    if np.ptp(folds) == 0:
        return outcome
    for fold in np.unique(folds):
        rows = folds == fold
        found, examined = _examined(
            series, draft, examples, emissions(series, *fit(~rows, channels))
        )
        logs[rows], deviations[rows] = examined.logs[rows], found.deviations(channels[rows])
    scorer = Scorer(examples, build_model(draft.document()))
    beliefs = scorer.beliefs(np.maximum(np.exp(logs), LEAST_LIKELIHOOD))
    outcome.record(
        scored(series.log, draft, scorer, beliefs, deviations[:, : len(series.features)])
    )
    outcome.method += f" It was tested by holding out {examples.in_words()}."
    return outcome
