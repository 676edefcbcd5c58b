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
from twinmend.evidence.sensors import ANY, DEFAULT_LIMITS, UNWATCHED

_MARGIN, _LEAST_OFFSET = 1.5, 1.5
_DRIFT_MARGIN, _LEAST_DRIFT = 5.0, 25.0
_RUN_MARGIN, _LEAST_RUN = 3, 8
_STILL = 0.95  # of its readings repeat, in a feature that cannot be told from a frozen one
_REFERENCE_ERROR = 12.0  # four standard errors of a mean, where nine rows are worth one
_CHANGE_MARGIN = 6.0
_EXTREME = 0.999


def watched(
    emissions: GaussianEmissions, values: Floats, adjacent: Flags, examples: Examples
) -> Examined:
    """Examine the examples' features, from which the effects of conditions were taken."""
    bounds, motion = examples.bounds, examples.motion(values.shape[1])
    before, *_, errors = examples.blanks(*emissions.blanks)
    limits = np.tile(np.c_[[*DEFAULT_LIMITS.values()]], values.shape[1])
    emissions = replace(emissions, sensors=replace(emissions.sensors, limits=limits))
    return emissions.examine(values, adjacent, bounds, before, motion, errors)


def measured_limits(
    examples: Examples, errors: Floats, dropped: Mapping[int, str], healthy_rows: int = 0
) -> dict[str, list[float]]:
    """From the check's `errors`, on rows that the model is to explain."""
    motion = examples.motion(errors.shape[2])
    repeats, absences = (_RUN_MARGIN * each.max(axis=0) + _LEAST_RUN for each in motion[1:3])
    repeats[(motion.repeats > 0).mean(axis=0) > _STILL], absences[list(dropped)] = ANY, ANY
    least_offset = _LEAST_OFFSET + (_REFERENCE_ERROR / np.sqrt(healthy_rows) if healthy_rows else 0)
    offset, spread, _ = quantiles(np.abs(errors), _EXTREME)
    drifts = np.array([dropped.get(index) == DRIFTING for index in range(len(offset))])
    offset = np.where(
        drifts,
        np.maximum(_DRIFT_MARGIN * offset, _LEAST_DRIFT),
        np.maximum(_MARGIN * offset, least_offset),
    )
    least = quantiles(errors[:, 2], 1 - _EXTREME) / _CHANGE_MARGIN
    limits = np.array(
        [
            repeats,
            offset,
            np.maximum(_MARGIN * spread, offset + 0.5),
            least,
        ]
    )
    unwatched = [index for index in dropped if not drifts[index]]
    limits[:, unwatched] = np.c_[[*UNWATCHED.values()]]
    return dict(zip(DEFAULT_LIMITS, rounded(limits, 3), strict=True)) | {
        "absences": absences.tolist()
    }
