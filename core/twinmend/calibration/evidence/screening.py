"""Features that tell the time, or the run, rather than the state.

In a log where each fault follows a healthy stretch, any such feature separates the two perfectly.
Holding runs out does not show that, if they are all alike.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration.evidence.examples import FOLDS, Examples
from twinmend.calibration.evidence.statistics import centre_and_spread

COUNTER = "it counts up or down like a clock"
CONSTANT = "it never changes within a run"
DRIFTING = "it drifts even while healthy"

_SHORTEST = 40  # healthy rows in a stretch, to judge a drift by
_DRIFT = 1 / 3  # of the variance in a healthy stretch, that lies between its quarters
_SHORT_DRIFT = 5.0  # over the root of its rows: the same for a short one, which slow noise fills
_WANDERING = 1.5  # times the squared change over an eighth of a stretch, that half of it brings
_STEP, _STEP_ROWS = 4.5, 10  # standard errors, and the rows compared on each side of an onset
_FAR = 3.0  # times as far from the healthy trend in a fault as in health
_FEW_FAULTS = 4
_BETTER = 0.9  # of the squared error that age alone leaves


def counters(values: Floats, starts: Flags, only_even: bool) -> dict[int, str]:
    """Constants, and those that go one way or, with `only_even`, by equal steps; but never all."""
    found = {}
    for index, column in enumerate(values.T):
        there = column == column
        steps = np.diff(column[there])[np.diff(starts.cumsum()[there]) == 0]
        moving = steps[steps != 0]
        if len(steps) >= _SHORTEST and not len(moving):
            found[index] = CONSTANT
        elif len(moving) >= _SHORTEST / 2:
            even = np.isclose(moving, np.median(moving), rtol=1e-3, atol=0).mean() > 0.9
            if even or (not only_even and abs(np.sign(moving).mean()) > 0.98):
                found[index] = COUNTER
    return found if len(found) < values.shape[1] else {}


def drifting(values: Floats, examples: Examples, healthy: Flags) -> Flags:
    """Which features wander in health, and show a fault no better than a run's age does."""
    edges = np.flatnonzero(examples.resumed | (np.diff(healthy, prepend=False) != 0))
    shares, rows, far, near = np.zeros((4, values.shape[1]))
    for start, stop in pairwise([*edges, len(healthy)]):
        if healthy[start] and stop - start >= _SHORTEST:
            stretch = np.ma.masked_invalid(values[start:stop])
            quarters = np.ma.array([each.mean(axis=0) for each in np.array_split(stretch, 4)])
            counts = stretch.count(axis=0)
            weights = counts * (counts >= _SHORTEST)
            between = np.ma.filled(quarters.var(axis=0) / stretch.var(axis=0), 0)
            shares += weights * between / max(_DRIFT, _SHORT_DRIFT / np.sqrt(len(stretch)))
            rows += weights
            for total, lag in ((far, len(stretch) // 2), (near, len(stretch) // 8)):
                moves = ((stretch[lag:] - stretch[:-lag]) ** 2).mean(axis=0)
                total += weights * np.ma.filled(moves / stretch.var(axis=0), 0)
    found: Flags = (shares > rows) & (far > _WANDERING * near)
    for index in np.flatnonzero(found):
        column = values[:, index]
        there = (column == column) & (examples.states >= 0)
        given = column[there], examples.ranks[there], np.where(healthy, -1, examples.states)[there]
        found[index] = not (_departs(*given) or _steps(*given) or _beats_age(*given))
    return found


def _departs(values: Floats, ages: Indices, faults: Indices) -> bool:
    """Whether some fault lies far from the healthy values, and from their trend."""
    healthy = faults < 0
    lines = np.column_stack([np.ones(len(ages)), ages])
    trend = lines @ np.linalg.lstsq(lines[healthy], values[healthy])[0]
    errors = np.column_stack([values - values[healthy].mean(), values - trend])
    usual = centre_and_spread(errors[healthy])[1]
    return any(
        (np.median(np.abs(errors[faults == fault]), axis=0) > _FAR * usual).all()
        for fault in np.unique(faults[~healthy])
    )


def _steps(values: Floats, ages: Indices, faults: Indices) -> bool:
    """Whether it moves more where some fault sets in than it does anywhere in health."""
    span = 2 * _STEP_ROWS
    if len(values) <= span:
        return False
    windows, states, runs = (sliding_window_view(each, span) for each in (values, faults, ages))
    moves = windows[:, _STEP_ROWS:].mean(axis=1) - windows[:, :_STEP_ROWS].mean(axis=1)
    healthy = (states[:, :_STEP_ROWS] < 0).all(axis=1) & (np.diff(runs) > 0).all(axis=1)
    [usual], [spread] = centre_and_spread(moves[healthy & (states < 0).all(axis=1), None])
    for fault in np.unique(faults[faults >= 0]):
        at_onsets = moves[healthy & (states[:, _STEP_ROWS] == fault)] - usual
        if abs(at_onsets.sum()) > _STEP * spread * np.sqrt(len(at_onsets)):
            return True
    return False


def _beats_age(values: Floats, ages: Indices, faults: Indices) -> bool:
    """Whether it helps to tell some fault from health, on occurrences that were held out."""
    from sklearn.model_selection import GroupKFold, cross_val_predict
    from sklearn.tree import DecisionTreeRegressor

    inputs = np.column_stack(
        [ages, values - values.mean(), np.abs(np.diff(values, prepend=values[0]))]
    )
    inputs[:, 1:] = np.arcsinh(inputs[:, 1:] / values.std())  # to fit in single precision
    for fault in np.unique(faults[faults >= 0]):
        rows = (faults == fault) | (faults < 0)
        faulty = faults[rows] >= 0
        ended = np.append(False, faulty[:-1] & (~faulty[1:] | (np.diff(ages[rows]) < 0)))
        if len(np.unique(ended.cumsum()[faulty])) < _FEW_FAULTS:
            continue
        tree = DecisionTreeRegressor(max_depth=3, min_samples_leaf=10, random_state=0)
        folds = GroupKFold(min(FOLDS, ended.sum() + 1))
        by_age, by_both = (
            np.square(cross_val_predict(tree, x, faulty, groups=ended.cumsum(), cv=folds) - faulty)
            for x in (ages[rows, None], inputs[rows])
        )
        if by_both.sum() < _BETTER * by_age.sum() - 1:
            return True
    return False
