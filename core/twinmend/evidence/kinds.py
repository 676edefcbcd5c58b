"""Readings sorted into a few kinds by what they say, for solvers and the simulator."""

import numpy as np

from twinmend.arrays import Floats, Indices

_ODDS = (0.7, 1.8, 3.2, 5.0)  # log odds of the likeliest state over the next, between kinds


def kinds_of(logs: Floats, most: int) -> Indices:
    """Return a code for each row of `logs[row, state]`: the likeliest state or, if that is in
    doubt, one of the `most` commonest codes for it with the runner-up and the odds."""
    states, ranked = logs.shape[1], np.argsort(-logs, axis=1, kind="stable")
    best, second = ranked[:, 0], ranked[:, min(1, states - 1)]
    level = np.searchsorted(_ODDS, logs.max(axis=1) - logs[np.arange(len(logs)), second])
    codes = np.where(level < len(_ODDS), best + states * (1 + second * len(_ODDS) + level), best)
    kinds, counts = np.unique(codes[codes >= states], return_counts=True)
    common = kinds[np.argsort(-counts, kind="stable")[:most]]
    return np.where(np.isin(codes, common), codes, best)
