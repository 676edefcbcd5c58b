"""Probabilities from counted rows, smoothed, with 95% intervals."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from twinmend.arrays import Floats, Indices, normalised
from twinmend.calibration.axes import Axes
from twinmend.logs.rows import Rows
from twinmend.names import Names, fold

ActionTiming = Literal["before", "after"]
"""Whether a row's action was applied before that row was observed, or after."""

_Choice = TypeVar("_Choice")

_MAX_PERSISTENCE = 0.995
_CLEARLY = 5.0  # in log likelihood


@dataclass(frozen=True)
class Estimate:
    """A probability with its 95% interval, from `count` of `trials`."""

    value: float
    """The estimate."""
    low: float
    """The interval's lower end."""
    high: float
    """The interval's upper end."""
    count: int
    """How often it happened."""
    trials: int
    """How often it could have."""


class Counts:
    def __init__(self, axes: Axes, blocks: Iterable[tuple[Rows, Rows]], dt: float = np.inf) -> None:
        """Labels are compared only on rows about `dt` apart, or less."""
        states, labels = len(axes.states), len(axes.labels)
        # By state; label, the first being none; and whether it repeats, the first being unknown.
        seen = np.zeros((states, labels + 1, 3))
        for rows, previous in blocks:
            comparable = (previous.truth == rows.truth) & (previous.label >= 0)
            comparable &= rows.elapsed < 1.5 * dt
            tally(
                seen, rows.truth, rows.label + 1, comparable * (1 + (rows.label == previous.label))
            )
        self.states, self.confusion = seen.sum(axis=(1, 2)), seen[:, 1:].sum(axis=2)
        self.runs = seen[:, 1:, 1:]  # with the state unchanged: is the label too?


def likelier_timing(axes: Axes, blocks: Iterable[tuple[Rows, Rows]]) -> ActionTiming | None:
    """Return the timing under which actions explain the recoveries clearly better, if any."""
    outcomes = np.zeros((2, len(axes.actions), len(axes.states), 2))  # last: did it recover?
    for rows, previous in blocks:
        faults = np.where((previous.truth == axes.nominal) | (rows.truth < 0), -1, previous.truth)
        for counts, side in zip(outcomes, (rows, previous), strict=True):
            tally(counts, side.action, faults, (rows.truth == axes.nominal).astype(np.int64))
    # An action can only help, so where it seems to hinder, it counts as idle.
    rates = normalised(outcomes)[..., 1:]
    helping = np.where(rates > rates[:, axes.idle, None], outcomes, 0)
    groups = np.concatenate([helping, (outcomes - helping).sum(axis=1, keepdims=True)], axis=1)
    before, after = (groups * np.log(normalised(groups) + 1e-300)).sum(axis=(1, 2, 3))
    if timing := clearly_best({"before": before, "after": after}):
        return timing  # type: ignore[return-value]
    # Where the action follows from the state, both fit; but one calls the repairs healing.
    before, after = outcomes[:, axes.idle, :, 1].sum(axis=1)
    if abs(before - after) < 2 * np.sqrt(before + after) or before == after:
        return None
    return "before" if before < after else "after"


def clearly_best(log_likelihoods: Mapping[_Choice, float]) -> _Choice | None:
    best, *others = sorted(log_likelihoods, key=log_likelihoods.__getitem__, reverse=True)
    close = others and log_likelihoods[best] - log_likelihoods[others[0]] < _CLEARLY
    return None if close else best


def tally(counts: Floats, *codes: Indices) -> None:
    """Count the rows in which no code is missing."""
    cells = signs = codes[0]
    for size, each in zip(counts.shape[1:], codes[1:], strict=True):
        cells, signs = cells * size + each, signs | each
    counts += np.bincount(cells[signs >= 0], minlength=counts.size).reshape(counts.shape)


def smoothed(counts: Floats) -> Floats:
    """Add one imaginary row, spread evenly, so that nothing is ever impossible."""
    return normalised(counts + 1 / counts.shape[-1])


def estimate(value: float, count: float, trials: float, weight: float = 1) -> Estimate:
    """Give Jeffreys' interval. Each trial has a `weight` below 1 if they are correlated."""
    from scipy.special import betaincinv

    low, high = betaincinv(weight * count + 0.5, weight * (trials - count) + 0.5, [0.025, 0.975])
    return Estimate(
        value, min(float(low), value), max(float(high), value), round(count), round(trials)
    )


def persistence(counts: Counts) -> Estimate:
    """Maximise the likelihood of the repeats. An interval that reaches 0 gives 0."""
    grid = np.linspace(0, _MAX_PERSISTENCE, 996)
    chances = normalised(counts.confusion)[counts.runs[:, :, 1] > 0]
    repeats, changes = counts.runs[:, :, 1][counts.runs[:, :, 1] > 0], counts.runs[:, :, 0].sum()
    logs = np.log(grid[:, None] + (1 - grid[:, None]) * chances) @ repeats + changes * np.log1p(
        -grid
    )
    plausible = grid[logs >= logs.max() - 1.92]
    value = float(grid[logs.argmax()]) if plausible[0] > 0 else 0.0
    low, high = plausible[[0, -1]].round(3).tolist()
    return Estimate(round(value, 3), low, high, int(repeats.sum()), int(counts.runs.sum()))


def repair(moves: Floats, baseline: Floats, nominal: int, expected: float) -> Estimate:
    """From the moves out of a fault under an action, less the recoveries that need no help.

    The `expected` chance of recovery counts as one more attempt.
    """
    count, trials, unaided = moves[nominal], moves.sum(), min(baseline[nominal], 0.999)
    recovery = estimate((count + expected) / (trials + 1), count, trials)
    value, low, high = (
        float(np.clip((chance - unaided) / (1 - unaided), 0, 1))
        for chance in (recovery.value, recovery.low, recovery.high)
    )
    return Estimate(value, low, high, round(count), round(trials))


def accuracy(states: Names, labels: Names, counts: Floats) -> dict[str, float | None]:
    columns = {fold(label): column for column, label in enumerate(labels)}
    return {
        state: float(row[columns[fold(state)]] / row.sum())
        if row.any() and fold(state) in columns
        else None
        for state, row in zip(states, counts, strict=True)
    }
