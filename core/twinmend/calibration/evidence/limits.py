"""The limits of the sensors' check: a margin beyond all that the examples show."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from twinmend.arrays import Flags, Floats
from twinmend.calibration.drafting import rounded
from twinmend.calibration.evidence.examples import Examples
from twinmend.calibration.evidence.screening import DRIFTING
from twinmend.calibration.evidence.statistics import quantiles
from twinmend.evidence.gaussian import Examined, GaussianEmissions
from twinmend.evidence.sensors import DEFAULT_LIMITS, UNWATCHED

_MARGIN, _LEAST_OFFSET = 1.5, 1.5
_DRIFT_MARGIN, _LEAST_DRIFT = 5.0, 25.0
_REPEATS_MARGIN, _LEAST_REPEATS = 3, 8
_CHANGE_MARGIN = 6.0
_EXTREME = 0.999


def watched(
    emissions: GaussianEmissions, values: Floats, adjacent: Flags, examples: Examples
) -> Examined:
    """Examine the examples' features, from which the effects of conditions were taken."""
    bounds, motion = examples.bounds, examples.motion(values.shape[1])
    before, _, _, errors = (np.repeat(each[None], len(bounds) - 1, 0) for each in emissions.blanks)
    limits = np.tile(np.c_[[*DEFAULT_LIMITS.values()]], values.shape[1])
    emissions = replace(emissions, sensors=replace(emissions.sensors, limits=limits))
    return emissions.examine(values, adjacent, bounds, before, motion, errors)


def measured_limits(
    examples: Examples, errors: Floats, dropped: Mapping[int, str]
) -> dict[str, list[float]]:
    """From the check's `errors`, on rows that the model is to explain."""
    repeats = examples.motion(errors.shape[2]).repeats.max(axis=0)
    offset, spread, _ = quantiles(np.abs(errors), _EXTREME)
    drifts = np.array([dropped.get(index) == DRIFTING for index in range(len(offset))])
    offset = np.where(
        drifts,
        np.maximum(_DRIFT_MARGIN * offset, _LEAST_DRIFT),
        np.maximum(_MARGIN * offset, _LEAST_OFFSET),
    )
    least = quantiles(errors[:, 2], 1 - _EXTREME) / _CHANGE_MARGIN
    limits = np.array(
        [
            _REPEATS_MARGIN * repeats + _LEAST_REPEATS,
            offset,
            np.maximum(_MARGIN * spread, offset + 0.5),
            least,
        ]
    )
    unwatched = [index for index in dropped if not drifts[index]]
    limits[:, unwatched] = np.c_[[*UNWATCHED.values()]]
    return dict(zip(DEFAULT_LIMITS, rounded(limits, 3), strict=True))
