"""What every kind of evidence from measured features offers. `registry` lists the kinds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from twinmend import fields
from twinmend.arrays import Flags, Floats, Indices
from twinmend.errors import shown
from twinmend.evidence.conditions import Condition
from twinmend.evidence.explanation import Channel
from twinmend.names import Names

HUGE = 1e101  # past any mean, and with a square that does not overflow

Features = Mapping[str, float | str | None] | Sequence[float | str | None] | Floats
"""A value for each feature, in order or by name: a number or, for some conditions, a name.

None or an absent name is a missing one."""

Kept = bytes | list[float | None] | None
"""What a kind of evidence remembers of one twin. Another version of the model may have left it."""


Explain = Callable[[Sequence[int]], list[list[Channel]]]
"""For some rows, the features that depart from health."""


def no_channels(rows: Sequence[int]) -> list[list[Channel]]:
    return [[] for _ in rows]


class Measurements(NamedTuple):
    """Readings of one or more twins. A twin's rows are together, oldest first."""

    values: Floats  # [row, feature]; NaN where missing, and throughout a row without features
    adjacent: Flags  # [row]: whether it comes one step after the twin's reading before it
    acted: Flags  # [row]: whether an action other than the idle one came before it
    bounds: Indices  # [twin + 1]: a twin's rows run from its bound up to the next
    memories: Sequence[Kept]  # [twin]


class Weighed(NamedTuple):
    likelihoods: Floats  # [row, state], with a peak of 1
    misfit: Floats  # [row]: log odds against the model, which `filtering.fit` adds up
    memories: Sequence[Kept]  # [twin], after its last row
    warming_up: Flags | None = None  # [row]: it went into the twin's reference
    deviations: Floats | None = None  # [row, feature]: from health, in its standard deviations
    explain: Explain = no_channels


class Emissions(ABC):
    key: ClassVar[str]  # in a model document
    builds_on: ClassVar[str | None] = None  # the key of another kind, which it then needs
    minds_actions: ClassVar[bool] = False  # whether `Measurements.acted` matters to it
    features: Names

    @classmethod
    @abstractmethod
    def of_model(cls, document: Mapping[str, Any], states: Names, nominal: int) -> "Emissions":
        """Check what a model's document has under `key`."""

    @abstractmethod
    def weigh(self, measurements: Measurements) -> Weighed:
        """A row's likelihoods may depend on the twin's earlier rows, but on no later one."""

    @property
    @abstractmethod
    def discretised(self) -> Floats:
        """`[state, kind of reading]` chances, which solvers and the simulator take as labels."""

    @abstractmethod
    def identity(self) -> list[Any]:
        """Its numbers, as plain data for the model's fingerprint."""

    def without_memory(self) -> "Emissions":
        """Return the evidence for a reading of which, at most, the one before it is known."""
        return self

    @property
    def unknown_fault(self) -> int | None:
        """The state that stands for any fault without one of its own."""
        return None

    @property
    def healthy_rows(self) -> int:
        """How many of a twin's first readings are its reference."""
        return 0

    @property
    def conditions(self) -> Sequence[Condition]:
        """The last of the `features`, which explain the others."""
        return ()

    @cached_property
    def levels(self) -> dict[int, Names]:
        """By feature, the names that a condition takes in place of numbers."""
        numbered = enumerate(self.conditions, len(self.features) - len(self.conditions))
        return {index: each.levels for index, each in numbered if each.levels}

    def as_array(self, rows: Sequence[Any]) -> Floats:
        """A name becomes its position among the levels."""
        if self.levels:
            rows = [
                [self.levels[n].find(v) if isinstance(v, str) else v for n, v in enumerate(row)]
                for row in rows
            ]
        values: Floats = np.minimum(np.maximum(np.array(rows, float), -HUGE), HUGE)
        return values

    def read(self, given: Features) -> list[float | str | None]:
        """Check a twin's features, and return them in order."""
        values: list[float | str | None] = [None] * len(self.features)
        for index, value in fields.entries(given, "features", self.features).items():
            if index in self.levels and value is not None and value == value:
                where, levels = f"features, {shown(self.features[index])}", self.levels[index]
                values[index] = levels[fields.index(value, where, levels)]
            elif type(value) is float and math.isfinite(value):
                values[index] = value
            elif value is not None and value == value:
                values[index] = fields.number(value, f"features, {shown(self.features[index])}")
        return values
