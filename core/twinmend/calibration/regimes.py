"""Regimes found without a truth; and the paper's pipeline, which then matches them to one."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from twinmend.arrays import Flags, Floats, Indices, normalised
from twinmend.calibration import dynamics
from twinmend.calibration.counting import ActionTiming, clearly_best, tally
from twinmend.calibration.emitters import Features, Scores
from twinmend.calibration.hmm import Hmm, Runs
from twinmend.calibration.series import Series
from twinmend.calibration.supervised import DEGREES_OF_FREEDOM
from twinmend.errors import InputError
from twinmend.seeding import generator

MAX_ROWS = 100_000
SEEDS = 10
MIN_ACCURACY = 0.55
MIN_DIAGONAL = 0.1

_WINDOW = 8  # rows


class Matched(NamedTuple):
    features: Features
    baseline: Floats  # the mean of the good fits'
    confusion: Floats  # of the Viterbi paths, on the rows that they were fitted to


class Discovered(NamedTuple):
    hmm: Hmm  # with the commonest regime first
    fitted: dynamics.Fitted
    timing: ActionTiming | None
    why: str  # its nominal regime was taken to be that

    @property
    def nominal(self) -> int:
        return self.hmm.nominal


def scores_of(values: Floats, states: int, warnings: list[str]) -> Scores:
    if len(values) < 10 * states:
        raise InputError(f"{len(values)} rows are too few to find {states} regimes")
    scores = Scores(values, np.zeros(len(values), bool))
    if scores.outliers:
        warnings.append(
            f"{scores.outliers:,} value(s) far from any that lasts were left out as outliers."
        )
    return scores


def _guess(runs: Runs, features: Features, actions: int) -> Hmm:
    states = len(features.means)
    leaving = 0.05 / max(runs.steps / len(runs.kinds), 1)
    transitions = np.tile((1 - leaving) * np.eye(states) + leaving / states, (actions, 1, 1))
    return Hmm(runs, np.full(states, 1 / states), transitions, [features])


def from_stretches(scores: Scores, states: int, rng: np.random.Generator) -> Features:
    """Start each state from a random stretch of the data, since regimes last."""
    values = scores.values
    length = max(len(values) // (4 * states), 2)
    stretches = [values[n : n + length] for n in rng.integers(len(values) - 1, size=states)]
    means = np.array([stretch.mean(axis=0) for stretch in stretches])
    return Features(scores, means, np.array([stretch.var(axis=0) + 0.1 for stretch in stretches]))


def _far_apart(scores: Scores, states: int, rng: np.random.Generator) -> Features:
    """As k-means++ does, among short stretches, which finds a regime that is rare."""
    count = len(scores.values) // _WINDOW
    levels = np.median(scores.values[: count * _WINDOW].reshape(count, _WINDOW, -1), axis=1)
    chosen, distances = [], np.ones(count)
    for _ in range(states):
        chosen.append(levels[rng.choice(count, p=normalised(distances + 1e-12))])
        distances = np.square(levels[:, None] - chosen).sum(axis=2).min(axis=1)
    return Features(scores, np.array(chosen), np.full((states, levels.shape[1]), 0.3))


def features_of(hmm: Hmm) -> Features:
    return cast(Features, hmm.emitters[0])


def _reordered(hmm: Hmm, order: Indices) -> Hmm:
    old = features_of(hmm)
    return replace(
        hmm,
        initial=hmm.initial[order],
        transitions=hmm.transitions[:, order][:, :, order],
        emitters=[replace(old, means=old.means[order], scales=old.scales[order])],
    )


def discover(
    nominal: int | None, possible: Flags | None, seed: int, series: Series, warnings: list[str]
) -> Discovered:
    """`possible` holds a base model's idle moves, between its nominal state and its one fault."""
    states, actions = len(series.axes.states), len(series.axes.actions)
    rows, values = series.excerpt(MAX_ROWS, series.timings[0])
    if series.log.rows > MAX_ROWS:
        warnings.append(f"The regimes were fitted to the first {MAX_ROWS:,} rows.")
    scores = scores_of(values, states, warnings)
    runs, fits = series.runs(rows, acting=False), []
    for number in range(SEEDS):
        start = (from_stretches, _far_apart)[number % 2]
        features = start(scores, states, generator(seed, "regimes", number))
        fits.append(_guess(runs, replace(features, freedom=DEGREES_OF_FREEDOM), actions).fitted())
    best = max(fits, key=lambda fit: fit.log_likelihood)
    shares = np.bincount(best.decoded(), minlength=states)
    best = _reordered(best, np.lexsort([features_of(best).means[:, 0], -shares]))

    timings = series.timings[: 1 if series.timed_actions else None]
    acting = {t: series.runs(series.excerpt(MAX_ROWS, t).rows) for t in timings}
    usual, why = _where_runs_begin(best) if nominal is None else (nominal, "you chose")
    tried = range(states) if nominal is None and series.log.action.names else [usual]
    by = {(n, t): _with_repairs(best, acting[t], n).fitted() for n in tried for t in timings}
    repaired = clearly_best({n: max(by[n, t].log_likelihood for t in timings) for n in tried})
    if repaired is not None and len(tried) > 1:
        usual, why = repaired, "repairs lead to"
    timing = clearly_best({t: by[usual, t].log_likelihood for t in timings})
    chosen = by[usual, timing or timings[0]]
    if possible is not None:
        chosen = _within(chosen, possible if usual == series.axes.nominal else possible[::-1, ::-1])
    hmm, fitted = chosen.finished()
    return Discovered(hmm, fitted, timing, why)


def are_distinct(hmm: Hmm) -> bool:
    """Whether the regimes explain the rows better than one does, by more than chance would."""
    from scipy.special import gammaln

    found, half = features_of(hmm), DEGREES_OF_FREEDOM / 2
    (rows, features), states = found.scores.values.shape, len(found.means)
    student = Features.alike(found.scores, 1, DEGREES_OF_FREEDOM)
    for _ in range(10):
        student = student.refitted(np.ones((rows, 1)))
    normal = replace(student, freedom=None).refitted(np.ones((rows, 1)))
    sizes = found.scores.present.sum(axis=1) / 2
    constant = (gammaln(half + sizes) - gammaln(half) - sizes * np.log(half)).sum()  # a t omits it
    single = max(student.logs().sum(), normal.logs().sum() - constant)
    needed = (features + 1) * np.log(rows) + states * (states + features)
    return bool(hmm.log_likelihood - single > needed)


def _where_runs_begin(hmm: Hmm) -> tuple[int, str]:
    """One run says little, unless the commonest regime is where it ends for good."""
    _, posteriors, moves = hmm.smoothed()
    votes, idle = posteriors[hmm.runs.starts].sum(axis=0), moves[hmm.runs.intervals.idle]
    if votes.max() > votes.sum() / 2 and (votes.max() > 1.5 or idle[0, 1:].sum() < 0.5):
        return int(votes.argmax()), "runs begin in"
    return 0, "is the commonest"


def _with_repairs(hmm: Hmm, runs: Runs, nominal: int) -> Hmm:
    moves = np.zeros_like(hmm.transitions)
    moves[runs.intervals.idle] = hmm.transitions[runs.intervals.idle]
    transitions = dynamics.maximised(moves, runs.intervals.idle, nominal)
    return replace(hmm, runs=runs, transitions=transitions, nominal=nominal)


def _within(hmm: Hmm, possible: Flags) -> Hmm:
    transitions, idle = hmm.transitions.copy(), hmm.runs.intervals.idle
    transitions[idle] = normalised(
        transitions[idle] * (possible | np.eye(len(possible), dtype=bool))
    )
    return replace(hmm, transitions=transitions)


def match(
    scores: Scores,
    runs: Runs,
    truth: Indices,
    states: int,
    seed: int,
    seeds: int,
    warnings: list[str],
) -> Matched:
    """Fit Gaussians from several seeds, and order the regimes by the Hungarian method."""
    from scipy.optimize import linear_sum_assignment

    idle, fits = runs.intervals.idle, []
    for number in range(seeds):
        features = from_stretches(scores, states, generator(seed, "regimes", number))
        hmm, counts = _guess(runs, features, idle + 1).fitted(), np.zeros((states, states))
        tally(counts, truth, hmm.decoded())
        order = linear_sum_assignment(counts, maximize=True)[1].astype(np.int64)
        accuracy = np.trace(counts[:, order]) / max(counts.sum(), 1)
        fits.append((accuracy, _reordered(hmm, order), counts[:, order]))
    best = max(fits, key=lambda fit: fit[0])
    good = [
        (accuracy, hmm, counts)
        for accuracy, hmm, counts in fits
        if accuracy > MIN_ACCURACY and np.diag(hmm.transitions[idle]).min() > MIN_DIAGONAL
    ]
    if not good:
        warnings.append(
            f"No seed passed the quality filter (accuracy above {MIN_ACCURACY:.0%}), so the best "
            "was used. The regimes in these features are not the states; try `supervised`."
        )
    kept = good or [best]
    chosen = max(kept, key=lambda fit: fit[0])[1]
    if not chosen.converged:
        warnings.append("The fit had not converged when its iterations ran out.")
    return Matched(
        features_of(chosen),
        np.mean([hmm.transitions[idle] for _, hmm, _ in kept], axis=0),
        np.mean([normalised(counts) for *_, counts in kept], axis=0),
    )
