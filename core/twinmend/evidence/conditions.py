"""Conditions, such as load or weather, which shift features whatever the state.

Each adds its own effect to every feature. For a number, that is linear between the points `at`,
and goes on along the same lines beyond them. For a name, there is one effect for each of `levels`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.arrays import Flags, Floats, frozen
from twinmend.errors import InputError, shown
from twinmend.names import Names

MAX_CONDITIONS, MAX_POINTS = 20, 100

_MARGIN = 0.15  # of the range


@dataclass(frozen=True, eq=False)
class Condition:
    name: str
    at: Floats  # rising; for levels, their positions
    levels: Names | None
    effects: Floats  # [point, feature]

    def weights(self, values: Floats) -> Floats:
        """Return `[row, point]`, which is NaN where a value is missing."""
        at, rows = self.at, np.arange(len(values))
        weights = np.zeros((len(values), len(at)))
        if len(at) == 1:
            return weights + 1
        lower = np.clip(np.searchsorted(at, values) - 1, 0, len(at) - 2)
        share = (values - at[lower]) / (at[lower + 1] - at[lower])
        weights[rows, lower], weights[rows, lower + 1] = 1 - share, share
        return weights

    def outside(self, values: Floats) -> Flags:
        """Whether values lie well beyond those that its effects were measured at."""
        margin = _MARGIN * (self.at[-1] - self.at[0])
        return (values < self.at[0] - margin) | (values > self.at[-1] + margin)  # type: ignore[no-any-return]

    def document(self) -> dict[str, Any]:
        points = {"levels": list(self.levels)} if self.levels else {"at": self.at.tolist()}
        return {"name": self.name, **points, "effects": self.effects.tolist()}


def without_effects(values: Floats, conditions: Sequence[Condition]) -> Floats:
    """From `[row, features and conditions]`. With a condition missing, all features are."""
    count = values.shape[1] - len(conditions)
    features = values[:, :count]
    for index, condition in enumerate(conditions, count):
        with np.errstate(over="ignore", invalid="ignore"):
            features = features - condition.weights(values[:, index]) @ condition.effects
    return features


def read_conditions(given: Any, where: str, features: Names) -> tuple[Condition, ...]:
    if not fields.is_list(given) or len(given) > MAX_CONDITIONS:
        raise InputError(f"{where}: expected a list of up to {MAX_CONDITIONS} conditions")
    return tuple(_condition(each, where, features) for each in given)


def _condition(given: Any, where: str, features: Names) -> Condition:
    keys = set(given) if isinstance(given, Mapping) else set()
    if keys not in ({"name", "at", "effects"}, {"name", "levels", "effects"}):
        raise InputError(f"{where}: each has `name`, `effects`, and `at` or `levels`")
    name = fields.name(given["name"], where)
    where, points = f"{where}, {shown(name)}", given.get("at", given.get("levels"))
    if not fields.is_list(points) or not 0 < len(points) <= MAX_POINTS:
        raise InputError(f"{where}: expected a list of 1 to {MAX_POINTS} points or levels")
    levels = fields.names(points, where, "level") if "levels" in keys else None
    numbers = range(len(points)) if levels else points
    at = np.array([fields.within(each, where, -1e100, 1e100) for each in numbers])
    if (np.diff(at) <= 0).any():
        raise InputError(f"{where}: `at` must rise")
    rows = levels or Names(map(str, range(1, len(at) + 1)), "point")
    effects = fields.matrix(given["effects"], where, rows, features, low=-1e100, high=1e100)
    return Condition(name, frozen(at), levels, frozen(effects))
