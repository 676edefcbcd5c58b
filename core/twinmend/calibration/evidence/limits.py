"""The limits of the sensors' check: a margin beyond all that the examples show."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration.drafting import rounded
from twinmend.calibration.evidence.examples import Examples
from twinmend.calibration.evidence.screening import DRIFTING
from twinmend.calibration.evidence.statistics import quantiles
from twinmend.evidence.gaussian import Examined, GaussianEmissions
from twinmend.evidence.sensors import DEFAULT_LIMITS, UNWATCHED, repeated

_MARGIN, _LEAST_OFFSET = 1.5, 1.5
_DRIFT_MARGIN, _LEAST_DRIFT = 5.0, 25.0
_REPEATS_MARGIN, _LEAST_REPEATS = 3, 8
_EXTREME = 0.999


def watched(
    emissions: GaussianEmissions, values: Floats, adjacent: Flags, bounds: Indices
) -> Examined:
    """Examine whole episodes of features, from which the effects of conditions were taken."""
    before, _, _, errors = (np.repeat(each[None], len(bounds) - 1, 0) for each in emissions.blanks)
    limits = np.tile(np.c_[[*DEFAULT_LIMITS.values()]], values.shape[1])
    emissions = replace(emissions, sensors=replace(emissions.sensors, limits=limits))
    return emissions.examine(values, adjacent, bounds, before, np.zeros_like(values), errors)


def measured_limits(
    examples: Examples, errors: Floats, dropped: Mapping[int, str]
) -> dict[str, list[float]]:
    """From the `errors[row, offset or spread, feature]` of rows that the model is to explain."""
    raw = examples.features[:, : errors.shape[2]]
    blank = np.zeros((len(examples.bounds) - 1, raw.shape[1]))
    repeats = repeated(raw, blank, blank, examples.bounds)[1].max(axis=0)
    offset, spread = quantiles(np.abs(errors), _EXTREME)
    drifts = np.array([dropped.get(index) == DRIFTING for index in range(len(offset))])
    offset = np.where(
        drifts,
        np.maximum(_DRIFT_MARGIN * offset, _LEAST_DRIFT),
        np.maximum(_MARGIN * offset, _LEAST_OFFSET),
    )
    least = np.minimum(quantiles(errors[:, 1], 1 - _EXTREME) / 4, 0.1) * ~drifts
    limits = np.array(
        [
            _REPEATS_MARGIN * repeats + _LEAST_REPEATS,
            offset,
            np.maximum(_MARGIN * spread, offset + 0.5),
            np.where(least > 1e-3, least, 0),
        ]
    )
    unwatched = [index for index in dropped if not drifts[index]]
    limits[:, unwatched] = np.c_[[*UNWATCHED.values()]]
    return dict(zip(DEFAULT_LIMITS, rounded(limits, 3), strict=True))
