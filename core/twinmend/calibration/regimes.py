"""The paper's pipeline: regimes found without labels, then matched to the truth if there is one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats, Indices, normalised
from twinmend.calibration.counting import tally
from twinmend.calibration.hmm import Hmm
from twinmend.errors import InputError
from twinmend.seeding import generator

SEEDS = 10
MIN_ACCURACY = 0.55
MIN_DIAGONAL = 0.1
SMOOTHING = 1e-3


@dataclass(frozen=True)
class Regimes:
    baseline: Floats
    confusion: Floats | None  # of the Viterbi paths, on the rows that they were fitted to
    means: Floats  # in the features' own units
    variances: Floats
    warnings: list[str]


class _Fit(NamedTuple):
    hmm: Hmm
    counts: Floats  # [true state, decoded state]

    @property
    def accuracy(self) -> float:
        return float(np.trace(self.counts) / max(self.counts.sum(), 1))


def find_regimes(
    values: Floats, starts: Flags, truth: Indices | None, states: int, seed: int, seeds: int = SEEDS
) -> Regimes:
    if len(values) < 10 * states:
        raise InputError(f"{len(values)} rows are too few to find {states} regimes")
    masked = np.ma.masked_invalid(values)
    centres, spreads = masked.mean(axis=0).filled(0), masked.std(axis=0).filled(0)
    varying = spreads > 1e-12 * np.abs(centres)
    if not varying.any():
        raise InputError("every feature is constant")
    scores = (values[:, varying] - centres[varying]) / spreads[varying]
    fits = []
    for number in range(seeds):
        hmm = Hmm.guess(scores, states, generator(seed, "regimes", number)).fitted(scores, starts)
        fits.append(_aligned(hmm, hmm.decoded(scores, starts), truth))

    warnings: list[str] = []
    kept = (
        [max(fits, key=lambda fit: fit.hmm.log_likelihood)]
        if truth is None
        else _good(fits, warnings)
    )
    best = max(kept, key=lambda fit: fit.accuracy).hmm
    if not best.converged:
        warnings.append("The fit had not converged when its iterations ran out.")
    means = np.tile(centres, (states, 1))
    variances = (1e6 * (np.abs(means) + 1)) ** 2  # a constant feature says nothing
    means[:, varying] += best.means * spreads[varying]
    variances[:, varying] = best.variances * spreads[varying] ** 2
    baseline = normalised(np.mean([fit.hmm.transitions for fit in kept], axis=0) + SMOOTHING)
    confusion = None if truth is None else np.mean([normalised(fit.counts) for fit in kept], axis=0)
    return Regimes(baseline, confusion, means, variances, warnings)


def _aligned(hmm: Hmm, path: Indices, truth: Indices | None) -> _Fit:
    """Order the regimes by the Hungarian method or, with no truth, the commonest first."""
    from scipy.optimize import linear_sum_assignment

    counts = np.zeros(hmm.transitions.shape)
    if truth is None:
        order = np.lexsort([hmm.means[:, 0], -np.bincount(path, minlength=len(counts))])
    else:
        tally(counts, truth, path)
        order = linear_sum_assignment(counts, maximize=True)[1]
    return _Fit(hmm.reordered(order.astype(np.int64)), counts[:, order])


def _good(fits: list[_Fit], warnings: list[str]) -> list[_Fit]:
    good = [
        f
        for f in fits
        if f.accuracy > MIN_ACCURACY and np.diag(f.hmm.transitions).min() > MIN_DIAGONAL
    ]
    if not good:
        warnings.append(
            f"No seed passed the quality filter (accuracy above {MIN_ACCURACY:.0%}), so the best "
            "was used. The regimes in these features are not the states; try `supervised`."
        )
    return good or [max(fits, key=lambda fit: fit.accuracy)]
