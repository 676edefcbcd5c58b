"""How far a healthy twin's summary strays on held-out rows, and so where novelty begins."""

from collections.abc import Callable

import numpy as np

from twinmend.arrays import Floats
from twinmend.calibration.drafting import rounded
from twinmend.calibration.evidence.statistics import quantiles
from twinmend.evidence.surrogate import BIAS, LEVEL, RATES
from twinmend.evidence.verdict import WATCHED, Verdict, standardised

MOST_FALSE_ALARMS = 0.05  # of healthy rows, unless the user chooses

_RARE = 1e-3  # of rows, if health is as well behaved as normal noise
_DOUBT = 1.0  # standard errors, that are added to a measured spread
_MARGIN, _EXTREME = 1.5, 0.999
_PART = 0.1
_LEAST_ODDS = 0.5  # in logs
_SHORT = 30  # rows of a reference that doubles the limits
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


def allowing_for_short(spreads: Floats, healthy_rows: int) -> Floats:
    """The second half of a short reference is more like the first than later rows will be."""
    return _scaled(spreads, 1 + (_SHORT / healthy_rows) ** 1.5)


def normal_limits(spreads: Floats, features: int, rate: float | None) -> Floats:
    """Those that normal noise passes on at most that share of the rows (Bonferroni)."""
    from scipy.special import ndtri

    return _scaled(spreads, -ndtri((rate or _RARE) / (2 * len(spreads) * features)))


def shared_out(healthy: Floats, limits: Floats, rate: float) -> Floats:
    """Raise the limits of the residuals' measures until each takes only a small part of the rate.

    Healthy machines have bursts of noise. Were all limits raised alike, those would blunt the
    levels too.
    """
    farthest = np.abs(standardised(healthy, limits)).max(axis=2)
    factors = np.maximum(quantiles(farthest, 1 - _PART * rate), 1)
    return _scaled(limits, np.where(WATCHED < BIAS, 1, factors)[:, None])


def beyond_all(summaries: Floats, limits: Floats) -> Floats:
    """Raise each limit well beyond what any known state shows."""
    extremes = quantiles(np.abs(standardised(summaries, np.ones(1))), _EXTREME)
    return _scaled(np.maximum(limits, extremes), _MARGIN)


def odds_beside(healthy: Floats, verdict: Verdict) -> float:
    """What a novel reading counts, given healthy rows' log likelihoods: about two of those. Were
    it more, a brief oddity would hold the belief for as long as weak evidence takes to undo it."""
    margins = healthy[:, verdict.nominal] - healthy[:, verdict.known].max(axis=1)
    return round(float(np.clip(2 * np.median(margins), _LEAST_ODDS, verdict.most_odds)), 3)


def conformal_limits(
    alarms: Callable[[Floats], int], healthy: Floats, limits: Floats, rate: float
) -> Floats:
    """Raise them alike until the `alarms` among held-out healthy rows keep to the rate, with room
    for one alarm more."""
    allowed = max(rate * len(healthy) - _ONE_ALARM, 0)
    if alarms(limits) <= allowed:
        return limits
    least, most = 1.0, 2 * np.abs(standardised(healthy, limits)).max(initial=1)
    for _ in range(12):
        middle = np.sqrt(least * most)
        kept = alarms(_scaled(limits, middle)) <= allowed
        least, most = (least, middle) if kept else (middle, most)
    return _scaled(limits, most)


def _scaled(limits: Floats, factors: Floats | float) -> Floats:
    return np.array(rounded(limits * factors, 4))
