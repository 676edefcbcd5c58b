"""Spreads and comparisons that allow for outliers, and for rows that depend on each other."""

import numpy as np

from twinmend.arrays import Floats

_OUTLIER = 3.0  # times as far out as 99% of the values
_BLOCKS = 20
_FEW_ROWS = 5.0  # their log loss


def centre_and_spread(values: Floats) -> tuple[Floats, Floats]:
    """By column, the mean and the standard deviation without wild values; 0 if there are none."""
    found = np.zeros((2, values.shape[1]))
    for index, column in enumerate(values.T):
        if len(column := column[column == column]):
            distances = np.abs(column - np.median(column))
            limit = _OUTLIER * np.quantile(distances, 0.99, method="lower")
            column = column[distances <= limit] if limit > 0 else column
            found[:, index] = column.mean(), column.std()
    return found[0], found[1]


def quantiles(values: Floats, share: float) -> Floats:
    """Along the first axis, of the values that are there; 0 if there are none."""
    flat = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    found = [np.quantile(each, share) if len(each := c[c == c]) else 0.0 for c in flat]
    return np.reshape(found, values.shape[1:])


def correlation_time(series: Floats) -> Floats:
    """By column of a centred series: how many rows are worth one independent row.

    That is 1 + 2 Σρ, over the lags before the autocorrelation ρ first comes near 0.
    """
    spectrum = np.fft.rfft(series, 2 * len(series), axis=0)
    products = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: len(series)]
    correlations = products[1:] / np.maximum(products[0], 1e-300)
    times: Floats = 1 + 2 * (correlations * np.logical_and.accumulate(correlations > 0.05)).sum(0)
    return times


def clearly_less(losses: Floats, others: Floats, errors: float = 1) -> bool:
    """Whether log losses, which add up to their mean, are less than others: by some standard
    errors, by 1%, and by more than a few rows could decide."""
    gains = np.array([each.sum() for each in np.array_split(others - losses, _BLOCKS)])
    least = max(0.01 * others.sum(), _FEW_ROWS / max(len(losses), 1))
    return bool(gains.sum() > max(least, errors * gains.std() * np.sqrt(_BLOCKS)))
