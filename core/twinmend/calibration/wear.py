"""Stages of wear, from runs that begin healthy and end in failure.

Wear passes through each stage in turn, and the last is reached on a run's last row. A run may also
have been cut short, with the same small chance at every row. That chance shows in the runs that
end while they still look healthy, and is fitted with the rest.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats
from twinmend.calibration import dynamics
from twinmend.calibration.counting import ActionTiming, clearly_best
from twinmend.calibration.emitters import Known
from twinmend.calibration.hmm import Emitter, Hmm
from twinmend.calibration.series import Excerpt, Series
from twinmend.calibration.truth import blank_emitter
from twinmend.errors import InputError
from twinmend.logs.rows import Rows
from twinmend.names import Names

MAX_ROWS = 300_000
MOST_STAGES = 6  # unless more are asked for

_ROWS_A_STAGE = 3


class Stages(NamedTuple):
    hmm: Hmm  # its first emitter is that of the readings
    fitted: dynamics.Fitted
    timing: ActionTiming | None
    cut_short: list[int]  # the assets of those runs


class _Ends(NamedTuple):
    """That a run ends, on its last row: for sure if it has failed, and otherwise by chance."""

    last: Flags
    chance: float
    states: int

    def logs(self) -> Floats:
        logs = np.full((len(self.last), self.states), np.log1p(-self.chance))
        logs[self.last] = [*[np.log(self.chance)] * (self.states - 1), 0]
        return logs

    def refitted(self, posteriors: Floats) -> "_Ends":
        cut_short = posteriors[self.last, :-1].sum()
        return self._replace(chance=(cut_short + 1e-3) / (len(self.last) + 1))


def stage_names(count: int) -> Names:
    between = ["Worn"] if count == 3 else [f"Wear{number}" for number in range(1, count - 1)]
    return Names(["Healthy", *between, "Failed"], "state")


def find_stages(series: Series, count: int | None, warnings: list[str]) -> Stages:
    """Without a `count`, the Bayesian information criterion chooses it."""
    excerpts = {timing: series.excerpt(MAX_ROWS, timing) for timing in series.timings}
    excerpt = excerpts[series.timings[0]]
    rows, whole = len(excerpt.rows.lines), series.log.rows <= MAX_ROWS
    if not whole:
        warnings.append(f"The stages were fitted to the first {MAX_ROWS:,} rows.")
    typical = rows / excerpt.rows.starts.sum()
    if typical < _ROWS_A_STAGE * (count or 2):
        raise InputError(
            f"its runs have {typical:.1f} rows on average, which is too few for stages of wear; do "
            "`asset` and `episode` name the right columns?"
        )
    most = max(min(MOST_STAGES, int(typical / _ROWS_A_STAGE)), 3)
    fits = {n: _best(series, excerpt, n, whole) for n in ([count] if count else range(3, most + 1))}
    size = 2 * excerpt.channels.shape[1] or len(series.axes.labels)
    count = max(fits, key=lambda n: fits[n].log_likelihood - n * (size + 1) * np.log(rows) / 2)
    by_timing = {t: _best(series, e, count, whole) for t, e in excerpts.items() if e is not excerpt}
    by_timing[series.timings[0]] = fits[count]
    timing = clearly_best({t: fit.log_likelihood for t, fit in by_timing.items()})
    hmm, fitted = by_timing[timing or series.timings[0]].finished()
    ended = excerpts[timing or series.timings[0]].rows
    short = np.roll(ended.starts, -1) & (hmm.smoothed().posteriors[:, -1] < 0.5)
    return Stages(hmm, fitted, timing, ended.assets[short].tolist())


def _best(series: Series, excerpt: Excerpt, states: int, whole: bool) -> Hmm:
    """Of two starts: stages that are equally long, and ever shorter ones."""
    rows, axes = excerpt.rows, replace(series.axes, states=stage_names(states))
    last, runs = np.roll(rows.starts, -1), series.runs(rows)
    last[-1] = whole
    possible = np.ones((len(last), states), bool)
    allowed = np.eye(states, k=1, dtype=bool)
    ends: list[Emitter] = [_Ends(last, 0.01 * last.mean(), states)]
    if series.log.failures:  # known failures may be sudden, and last until they are repaired
        possible[rows.failures, :-1], allowed[:, -1], ends = False, True, []
        last = _until_repaired(rows, axes.idle)
    if states > 2:  # with no stage before it, the last stands for the wear too
        possible[~last, -1] = False
    possible[rows.starts & ~rows.failures] = np.arange(states) == 0
    readings = blank_emitter(
        replace(series, axes=axes), excerpt, np.roll(rows.starts, -1) | rows.failures
    )
    life, fits = runs.steps / rows.starts.sum(), []
    for shrinking in (1, 0.4):
        shares = shrinking ** np.arange(states - 1)
        moves = np.zeros((len(axes.actions), states, states))
        leaving = np.append(np.minimum(shares.sum() / shares / life, 0.5), 0)
        weights = np.where(np.eye(states, k=1), 1, 0.01 * allowed)
        moves[axes.idle] = np.eye(states) + weights * leaving[:, None]
        transitions = dynamics.maximised(moves, axes.idle, 0)
        initial = np.full(states, 1 / states)
        fits.append(Hmm(runs, initial, transitions, [readings, Known.of(possible), *ends]).fitted())
    return max(fits, key=lambda fit: fit.log_likelihood)


def _until_repaired(rows: Rows, idle: int) -> Flags:
    """The rows from each failure up to the next action or run."""
    numbers, ending = np.arange(len(rows.lines)), rows.starts | (rows.action != idle)
    failed, ended = (
        np.maximum.accumulate(np.where(at, numbers, -1)) for at in (rows.failures, ending)
    )
    return failed >= ended
