"""Differences between assets that the surrogate does not describe, and that blunt its evidence."""

from collections.abc import Iterator

import numpy as np

from twinmend.arrays import Flags, Floats
from twinmend.calibration.evidence.surrogate import Plant
from twinmend.errors import listed
from twinmend.evidence.monitor import Monitor
from twinmend.names import Names

_OFFSETS, _EFFECTS = 0.6, 0.35  # of the healthy variance, that may be an asset's own
_ROWS = 20


def differences_between_assets(
    plant: Plant, monitor: Monitor, healthy: Flags, features: Names
) -> Iterator[str]:
    examples = plant.examples
    values = np.nan_to_num(plant.settled(monitor).values).clip(-8, 8) * ~plant.ignored
    runs = [
        np.flatnonzero(each) + start
        for each, start in zip(
            np.split(healthy, examples.bounds[1:-1]), examples.bounds, strict=False
        )
        if each.sum() >= _ROWS
    ]
    if len(runs) < 2:
        return

    def own(columns: Floats, most: float) -> str:
        """The features that a fit to each run by itself would explain more of."""
        fits = (columns[rows] @ np.linalg.lstsq(columns[rows], values[rows])[0] for rows in runs)
        explained = np.sum([np.square(each).sum(axis=0) for each in fits], axis=0)
        total = np.square(values[np.concatenate(runs)]).sum(axis=0)
        names = np.array(features)[explained > most * total + 1e-9].tolist()
        return listed(names) if names else ""

    ones = np.ones((len(values), 1))
    if names := own(ones, _OFFSETS):
        if not plant.healthy_rows:
            yield (
                f"{names} differ(s) more between healthy runs than within one. That hides faults, "
                "and a new asset may look faulty. Give `healthy_rows` (--healthy-rows), to measure "
                "each against its own start."
            )
        return
    for index, condition in enumerate(plant.conditions, len(features)):
        given = np.nan_to_num(examples.features[:, index : index + 1], nan=condition.at.mean())
        columns = given == condition.at if condition.levels else np.hstack([ones, given])
        if names := own(columns, _EFFECTS):
            yield (
                f"The effect of {listed([condition.name])} on {names} differs between runs, but "
                "the model has one for all, and so may miss faults there. Calibrate such assets "
                "apart, or leave out the rows on which they stand still."
            )
