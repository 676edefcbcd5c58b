"""The effects of conditions on features, by a regression that outliers hardly move."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.calibration.drafting import rounded
from twinmend.calibration.series import Series
from twinmend.errors import InputError, shown
from twinmend.evidence.conditions import Condition
from twinmend.logs.log import Log
from twinmend.names import Names

_MAX_NUMBERS, _MAX_EPISODES = 4_000_000, 200
_ROWS_A_POINT, _MOST_POINTS = 40, 12
_ITERATIONS = 8
_HUBER = 1.5  # typical residuals, beyond which a row counts for less


def fit_conditions(
    series: Series, values: Floats, truth: Indices, episodes: Indices, warnings: list[str]
) -> Sequence[Condition]:
    """Each known state gets a level of its own, so that no fault is put down to a condition. So
    does each episode that has its own reference."""
    log, count = series.log, len(series.features)
    stride = len(values) * (count + _MOST_POINTS * len(log.columns.conditions)) // _MAX_NUMBERS + 1
    values, truth, episodes = values[::stride], truth[::stride], episodes[::stride]
    apart = series.healthy_rows and episodes.max() < _MAX_EPISODES
    levels = [each[:, None] == np.unique(each) for each in (truth, episodes)[: 1 + bool(apart)]]
    shapes = [_shape(log, n, values[:, n], count) for n in range(count, values.shape[1])]
    bases = [each.weights(values[:, n]) for n, each in enumerate(shapes, count)]
    design = np.hstack([*bases, *levels])
    complete = ~np.isnan(design).any(axis=1)
    if not complete.all():
        warnings.append(
            f"{1 - complete.mean():.1%} of the rows lack a condition, and so give no evidence."
        )
    fitted = np.array([_robustly(design[complete], y) for y in values[complete, :count].T]).T
    found, start = [], 0
    for shape, basis in zip(shapes, bases, strict=True):
        effects = fitted[start : (start := start + basis.shape[1])]
        usual = basis[complete].sum(axis=0) @ effects / max(complete.sum(), 1)
        found.append(replace(shape, effects=np.array(rounded(effects - usual, 9))))
    return found


def _shape(log: Log, channel: int, values: Floats, features: int) -> Condition:
    name, present = log.channels[channel], values[~np.isnan(values)]
    if not len(present):
        raise InputError(f"the condition {shown(name)} has no values")
    if levels := log.levels.get(channel):
        at = np.arange(len(levels), dtype=float)
        return Condition(name, at, Names(levels, "level"), np.empty((0, features)))
    points = min(max(len(present) // _ROWS_A_POINT, 2), _MOST_POINTS)
    at = np.unique(np.quantile(present, np.linspace(0, 1, points), method="nearest"))
    return Condition(name, at, None, np.empty((0, features)))


def _robustly(design: Floats, values: Floats) -> Floats:
    """Least squares, reweighted as Huber's estimator is."""
    design, values = design[~np.isnan(values)], values[~np.isnan(values)]
    solution: Floats = np.zeros(design.shape[1])
    weights = np.ones(len(values))
    values = values - np.median(values) if len(values) else values
    for _ in range(_ITERATIONS if len(values) else 0):
        weighted = design.T * weights
        solution = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=1e-10)[0].astype(
            float
        )
        sizes = np.abs(values - design @ solution) + 1e-300
        weights = np.minimum(_HUBER * 1.4826 * np.median(sizes) / sizes, 1)
    return solution
