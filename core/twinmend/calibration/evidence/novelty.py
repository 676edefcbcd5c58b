"""How far a healthy twin's summary strays on held-out rows, and so where novelty begins."""

from collections.abc import Callable

import numpy as np

from twinmend.arrays import Floats
from twinmend.calibration.drafting import rounded
from twinmend.calibration.evidence.statistics import quantiles
from twinmend.evidence.surrogate import BIAS, LEVEL, RATES
from twinmend.evidence.verdict import WATCHED, standardised

MOST_FALSE_ALARMS = 0.05  # of healthy rows, unless the user chooses

_RARE = 1e-3  # of rows, if health is as well behaved as normal noise
_DOUBT = 1.5  # standard errors, that are added to a measured spread
_MARGIN, _EXTREME = 1.5, 0.999
_PART = 0.1
_ONE_ALARM = 20  # rows
_INPUT_SPREADS = np.c_[[1, 1, 1, 0.6]]  # of what each watched measure averages, for normal noise


def spreads_of(healthy: Floats) -> Floats:
    """From healthy `summaries`. Medians leave the tails to the limit, and no spread is taken to be
    less than for independent readings."""
    rates = RATES[WATCHED - LEVEL]
    measured = quantiles(np.abs(healthy[:, WATCHED]), 0.5) / 0.6745
    least = _INPUT_SPREADS * np.sqrt(rates / (2 - rates))
    doubt = 1 + _DOUBT / np.sqrt(rates * len(healthy) + 1)
    return np.array(rounded(np.maximum(measured, least) * doubt, 4))


def normal_limit(measures: int, rate: float | None) -> float:
    """The novelty that normal noise passes on at most that share of the rows (Bonferroni)."""
    from scipy.special import ndtri

    return round(float(-ndtri((rate or _RARE) / (2 * measures))), 3)


def shared_out(healthy: Floats, spreads: Floats, limit: float, rate: float) -> Floats:
    """Widen the spreads of the residuals' measures until each takes only a small part of the rate.

    Healthy machines have bursts of noise. Under one limit, those would blunt the levels too.
    """
    farthest = np.abs(standardised(healthy, spreads)).max(axis=2)
    factors = np.maximum(quantiles(farthest, 1 - _PART * rate) / limit, 1)
    return np.array(rounded(spreads * np.where(WATCHED < BIAS, 1, factors)[:, None], 4))


def beyond_all(healthy: Floats, spreads: Floats, limit: float) -> Floats:
    """Widen the spreads until each measure's limit lies well beyond its healthy extremes."""
    extremes = quantiles(np.abs(standardised(healthy, np.ones(1))), _EXTREME)
    return np.array(rounded(np.maximum(spreads, extremes / limit) * _MARGIN, 4))


def conformal_limit(
    alarms: Callable[[float], int], rows: int, rate: float, least: float, most: float
) -> float:
    """Return the lowest limit from `least` at which the `alarms` among held-out healthy rows keep
    to the rate, with room for one alarm more."""
    allowed = max(rate * rows - _ONE_ALARM, 0)
    if alarms(least) <= allowed:
        return least
    most = max(most, least)
    for _ in range(12):
        middle = float(f"{np.sqrt(least * most):.4g}")
        least, most = (least, middle) if alarms(middle) <= allowed else (middle, most)
    return most
