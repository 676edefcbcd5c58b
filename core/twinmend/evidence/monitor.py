"""The way from a twin's features to a summary of its departures from health, with its memory."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats, Indices
from twinmend.evidence.conditions import Condition, without_effects
from twinmend.evidence.recurrence import earlier
from twinmend.evidence.reference import Reference
from twinmend.evidence.surrogate import Summarised, Surrogate, Units

_WILD = 1e6  # standard deviations


class Deviations(NamedTuple):
    """Each is by row first."""

    values: Floats  # [row, feature], in standard deviations; NaN if missing or in the reference
    drivers: Floats  # [row, driver]: the conditions and their effects, as the surrogate's inputs
    units: Units | None  # if twins have their own
    outside: Flags  # [row, condition]: it is beyond what is known, so the row has no values
    warming_up: Flags
    tallies: Floats  # of the reference


@dataclass(frozen=True, eq=False)
class Monitor:
    reference: Reference
    conditions: tuple[Condition, ...]
    noise: tuple[Condition, ...]  # none, or one for each: its effect on the log of the spread

    @cached_property
    def drivers(self) -> int:
        return len(self.conditions) + len(self.reference.centres) * bool(self.conditions)

    @cached_property
    def _common_units(self) -> Floats:
        units: Floats = self.reference.scales[1:] / self.reference.scales[0]
        return units

    def deviations(self, raw: Floats, bounds: Indices, tallies: Floats) -> Deviations:
        """From `[row, features and conditions]`."""
        reference, count = self.reference, len(self.reference.centres)
        values, drivers, outside = raw, raw[:, :0], raw[:, :0] > 0
        if self.conditions:
            given = list(zip(self.conditions, raw[:, count:].T, strict=True))
            outside = np.column_stack([each.outside(column) for each, column in given])
            raw = np.where(outside.any(axis=1, keepdims=True), np.nan, raw)
            values = without_effects(raw, self.conditions)
            bare = np.hstack([np.zeros_like(values), raw[:, count:]])
            drivers = self._drivers(bare)
        taken = reference.follow(values, tallies, bounds)
        deviations = (values - taken.centres) / taken.scales[:, 0]
        if self.noise:
            deviations *= np.exp(without_effects(bare, self.noise))
        deviations = np.minimum(np.maximum(deviations, -_WILD), _WILD)
        units, warming_up = None, np.zeros(len(values), bool)
        if reference.rows:
            units = Units(taken.scales[:, 1:] / taken.scales[:, :1], self._common_units)
            warming_up = np.isnan(np.fmax.reduce(taken.centres, axis=1))
        return Deviations(deviations, drivers, units, outside, warming_up, taken.tallies)

    def _drivers(self, bare: Floats) -> Floats:
        """`bare` has zeros for the features, and then the conditions."""
        effects = without_effects(bare, self.conditions) / self.reference.scales[0]
        low, high = np.array([each.at[[0, -1]] for each in self.conditions]).T
        given = bare[:, effects.shape[1] :]
        return np.hstack([effects, (2 * given - low - high) / np.maximum(high - low, 1e-100)])


def summarised(
    surrogate: Surrogate,
    deviations: Deviations,
    counted: Floats,
    adjacent: Flags,
    acted: Flags,
    bounds: Indices,
    memory: tuple[Floats, Floats, Floats],
) -> Summarised:
    """`counted` are the deviations that are evidence. `memory` has the twins' readings before, and
    then the surrogate's own."""
    before, *own = memory
    measured = earlier(deviations.values, before, bounds)
    follows = adjacent & (measured == measured).any(axis=1)
    return surrogate.summarise(
        counted, deviations.drivers, deviations.units, follows, acted, bounds, *own
    )
