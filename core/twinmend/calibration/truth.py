"""The dynamics of a log with a truth: on every row, or only now and then, as at inspections."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration import dynamics
from twinmend.calibration.counting import ActionTiming, clearly_best, likelier_timing, tally
from twinmend.calibration.emitters import Features, Known, Labels, Scores
from twinmend.calibration.hmm import Emitter, Hmm
from twinmend.calibration.intervals import Intervals, interval_codes
from twinmend.calibration.series import Excerpt, Series
from twinmend.calibration.supervised import DEGREES_OF_FREEDOM
from twinmend.errors import shown
from twinmend.logs.changes import ON_CHANGE, logged_on_change
from twinmend.logs.rows import MISSING, Rows

_MAX_NUMBERS = 6_000_000  # held in memory for the rows between inspections
_MOSTLY = 0.9


class Found(NamedTuple):
    fitted: dynamics.Fitted
    nominal: int
    timing: ActionTiming | None  # None if the log does not show it
    posteriors: Floats | None = None  # [row, state], of the first rows, if the truth is scattered
    confusion: Floats | None = None  # the expected counts, likewise


class Rules(NamedTuple):
    """What the user has said of the idle moves."""

    possible: Flags | None  # by a base model
    one_way: bool

    def allowed(self, seen: Floats, series: Series, warnings: list[str]) -> Flags:
        """Given `seen[state, next_state]`, from one known state to the next with no action."""
        states, nominal = series.axes.states, series.axes.nominal
        permitted = np.ones(seen.shape, bool) if self.possible is None else self.possible
        within_reach = np.array([dynamics.reachable(permitted, n) for n in range(len(states))])
        if self.one_way:
            within_reach &= (seen >= seen.T) & (np.arange(len(states)) != nominal)
            np.fill_diagonal(within_reach, True)
        for state, following in np.argwhere((seen > 0) & ~within_reach):
            warnings.append(
                f"The log goes from {shown(states[state])} to {shown(states[following])} "
                f"{seen[state, following]:,.0f} time(s) with no action, which "
                f"{'`run_to_failure`' if self.one_way else 'the base model'} rules out. That was "
                "not counted; are repairs missing from the log?"
            )
        if self.possible is not None:
            return (self.possible & within_reach) | np.eye(len(states), dtype=bool)
        return dynamics.with_onsets((seen > 0) & within_reach, nominal)


def estimate_dynamics(rules: Rules, series: Series, warnings: list[str]) -> Found:
    log, axes = series.log, series.axes
    most = _MAX_NUMBERS // (len(axes.states) + len(log.channels) + 4)
    if log.truth.missing and _scattered(series.excerpt(most).rows):
        if most < log.rows:
            warnings.append(f"The changes of state were fitted to the first {most:,} rows.")
        return _between_inspections(series, most, rules, warnings)
    if log.truth.missing:
        warnings.append(f"{log.truth.missing:,} row(s) have no truth, and were not counted.")
    timing = series.timings[0] if len(series.timings) == 1 else likelier_timing(axes, series)
    intervals, pairs = _pairs(series, timing or "before")
    allowed = rules.allowed(pairs[intervals.actions == axes.idle].sum(axis=0), series, warnings)
    repeats, actions = np.trace(pairs, axis1=1, axis2=2).sum(), len(axes.actions)
    if log.long_intervals and logged_on_change(int(repeats), int(pairs.sum())):
        warnings.append(ON_CHANGE.format(shown(log.truth.column)))
        fitted = dynamics.from_changes(intervals, pairs, allowed, actions)
    else:
        fitted = dynamics.from_pairs(intervals, pairs, allowed, actions, axes.nominal)
    return Found(fitted, axes.nominal, timing)


def _pairs(series: Series, timing: ActionTiming) -> tuple[Intervals, Floats]:
    size = len(series.axes.states)
    by_code: dict[int, Floats] = defaultdict(lambda: np.zeros((size, size)))
    for rows, previous in series.attempts(timing):
        known = (rows.truth >= 0) & (previous.truth >= 0)
        codes = interval_codes(rows.action, np.where(known, rows.elapsed, 1) / series.step)
        cells = ((codes * size + previous.truth) * size + rows.truth)[known]
        for cell, count in zip(*map(np.ndarray.tolist, np.unique_counts(cells)), strict=True):
            by_code[cell // size**2].flat[cell % size**2] += count
    codes = np.array(sorted(by_code), np.int64)
    pairs = np.array([by_code[code] for code in codes.tolist()]).reshape(-1, size, size)
    return Intervals.of_codes(codes, series.axes.idle), pairs


def _known_pairs(rows: Rows) -> tuple[Indices, Indices]:
    """The rows with a truth, and the next such row of the same episode."""
    known, episodes = np.flatnonzero(rows.truth >= 0), rows.starts.cumsum()
    together = episodes[known[:-1]] == episodes[known[1:]]
    return known[:-1][together], known[1:][together]


def _scattered(rows: Rows) -> bool:
    """Whether counting only from one row to the next would miss much of what is known."""
    earlier, later = _known_pairs(rows)
    adjacent, changed = later - earlier == 1, rows.truth[earlier] != rows.truth[later]
    if adjacent.sum() <= _MOSTLY * len(adjacent) or not changed.any():
        return True
    return bool(adjacent[changed].mean() < _MOSTLY)


def _between_inspections(series: Series, most: int, rules: Rules, warnings: list[str]) -> Found:
    said = {timing: list[str]() for timing in series.timings}
    fits = {t: _guess(series, series.excerpt(most, t), rules, said[t]).fitted() for t in said}
    timing = series.timing or clearly_best({t: fit.log_likelihood for t, fit in fits.items()})
    hmm, fitted = fits[timing or "before"].finished()
    warnings += said[timing or "before"]
    posteriors, labels = hmm.smoothed().posteriors, hmm.emitters[1]
    confusion = labels.counts(posteriors) if isinstance(labels, Labels) else None
    return Found(
        fitted, series.axes.nominal, timing, None if series.timed_actions else posteriors, confusion
    )


def _guess(series: Series, excerpt: Excerpt, rules: Rules, warnings: list[str]) -> Hmm:
    """With no opinion of the readings yet, so that the first step goes by the truth alone."""
    axes, rows, size = series.axes, excerpt.rows, len(series.axes.states)
    if rules.one_way or not (rows.truth == axes.nominal).any():
        log = series.log  # events say for themselves when an asset starts anew
        renewing = log.columns.truth and not (log.action.names or log.failures or rules.one_way)
        rows = _beginning_healthy(rows, axes.nominal, bool(renewing))
    earlier, later = _known_pairs(rows)
    acted, seen = (rows.action != axes.idle).cumsum(), np.zeros((size, size))
    unaided = acted[earlier] == acted[later]
    tally(seen, rows.truth[earlier[unaided]], rows.truth[later[unaided]])
    runs, changes = series.runs(rows), (rows.truth[earlier] != rows.truth[later]).sum()
    allowed, sojourn = rules.allowed(seen, series, warnings), runs.steps / (changes + 1)
    possible = (rows.truth[:, None] == np.arange(size)) | (rows.truth[:, None] == MISSING)
    return Hmm(
        runs,
        np.full(size, 1 / size),
        dynamics.first_guess(allowed, sojourn, len(axes.actions), axes.idle, axes.nominal),
        [Known.of(possible), blank_emitter(series, excerpt, rows.truth >= 0)],
        axes.nominal,
    )


def _beginning_healthy(rows: Rows, nominal: int, renewing: bool) -> Rows:
    """For a truth that only marks faults. With no repairs logged, one is taken to follow each."""
    fresh, unknown = np.isnan(rows.elapsed), rows.truth == MISSING
    if renewing:
        fresh |= unknown & np.roll(~unknown, 1)
    return rows._replace(
        truth=np.where(fresh & unknown, nominal, rows.truth), starts=rows.starts | fresh
    )


def blank_emitter(series: Series, excerpt: Excerpt, spared: Flags) -> Emitter:
    """The log's readings, alike in every state."""
    states, labels = len(series.axes.states), len(series.axes.labels)
    if series.log.columns.features:
        return Features.alike(Scores(excerpt.channels, spared), states, DEGREES_OF_FREEDOM)
    return Labels(excerpt.rows.label, np.full((states, labels), 1 / labels))
