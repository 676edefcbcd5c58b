"""Which faults differ from health by more than healthy stretches differ from each other."""

import numpy as np

from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration.evidence.folds import Seen
from twinmend.calibration.evidence.statistics import correlation_time
from twinmend.evidence.surrogate import DEVIATION, RESIDUAL

_CHANCE = 3e-6  # of a difference so large in health; many measures are tried
_BEYOND_DOUBT = 10.0  # standard errors
_LARGE = 0.5  # healthy standard deviations; a smaller difference is often one between runs
_WILD = 20.0


def hidden_faults(seen: Seen, states: Indices, nominal: int) -> Flags:
    """Compare the means of each feature's deviation, its residual and their sizes, and of each
    classifier's held-out odds. A state without rows is not hidden."""
    signed = seen.summaries[:, [DEVIATION, RESIDUAL]].reshape(len(states), -1).clip(-_WILD, _WILD)
    healthy, hidden = states == nominal, np.zeros(seen.opinions["readings"].shape[1], bool)
    measures = np.hstack([signed, np.abs(signed)])
    usual = _Healthy(measures[healthy])
    for fault in np.unique(states[(states >= 0) & ~healthy]):
        odds = np.column_stack([v[:, fault] - v[:, nominal] for v in seen.opinions.values()])
        rows, odds = states == fault, np.arcsinh(odds)
        shows = usual.differs(measures[rows]) or _Healthy(odds[healthy]).differs(odds[rows], True)
        hidden[fault] = not shows
    return hidden


class _Healthy:
    def __init__(self, measures: Floats) -> None:
        self._rows, self._means = len(measures), measures.mean(axis=0)
        self._spreads = measures.std(axis=0) + 1e-9
        self._times = correlation_time(measures - self._means)

    def differs(self, measures: Floats, only_above: bool = False) -> bool:
        from scipy.special import stdtrit

        sizes = (measures.mean(axis=0) - self._means) / self._spreads
        sizes = sizes if only_above else np.abs(sizes)
        errors = np.sqrt(np.minimum(self._times / len(measures), 1) + self._times / self._rows)
        significant = -stdtrit(self._rows / self._times + 1, _CHANCE) * errors
        needed = np.maximum(significant, np.minimum(_LARGE, _BEYOND_DOUBT * errors))
        return bool((sizes > needed).any())
