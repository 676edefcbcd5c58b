"""The one-sided Wilcoxon rank-sum test, and Cliff's delta from the same count.

SciPy's test gives the same p-value, but takes a second to import and holds a dozen copies of the
samples.
"""

import math
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Floats

_EFFECTS = ((0.147, "negligible"), (0.33, "small"), (0.474, "medium"), (math.inf, "large"))


class RankSum(NamedTuple):
    p_value: float  # of so large a lead if neither sample tends to be higher
    cliffs_delta: float  # the chance that a draw from the first is higher, less that it is lower
    effect: str


def rank_sum(higher: Floats, lower: Floats) -> RankSum:
    """Test by the normal approximation, corrected for ties and for continuity."""
    pairs, size = len(higher) * len(lower), len(higher) + len(lower)
    ordered = np.sort(lower)
    wins = sum(float(ordered.searchsorted(higher, side).sum()) for side in ("left", "right")) / 2
    del ordered
    both = np.concatenate([higher, lower])
    both.sort()
    repeats = np.unique(both[1:][both[1:] == both[:-1]], return_counts=True)[1] + 1.0
    variance = pairs / 12 * (size + 1 - (repeats**3 - repeats).sum() / (size * (size - 1)))
    z = (wins - pairs / 2 - 0.5) / math.sqrt(variance) if variance > 1e-9 else -math.inf
    delta = 2 * wins / pairs - 1
    effect = next(name for bound, name in _EFFECTS if abs(delta) < bound)
    return RankSum(math.erfc(z / math.sqrt(2)) / 2, delta, effect)
