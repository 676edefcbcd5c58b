"""The numbers that define a controller, in one shape for all of them."""

from typing import NamedTuple

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.portable import portable

KNOWN_STATE, ALPHA_VECTORS, LIKELIEST_STATE, GRID, SOFTMAX, RAW_LABEL, K_STEP, TOPSIS = range(8)
NO_READING = -1


class Rule(NamedTuple):
    """What `table`, `actions` and `settings` mean is up to the controller's module."""

    kind: int
    uses_belief: bool
    table: Floats  # two axes
    actions: Indices
    settings: Floats
    memory: Floats  # as it starts; the controller changes a copy
    scratch_size: int


def make_rule(
    kind: int,
    *,
    uses_belief: bool = False,
    table: object = ((),),
    actions: object = (),
    settings: object = (),
    memory: object = (),
    scratch_size: int = 0,
) -> Rule:
    """Make a rule whose arrays all have the types that the simulator was compiled for."""
    return Rule(
        kind,
        uses_belief,
        np.array(table, dtype=np.float64, order="C"),
        np.array(actions, dtype=np.int64),
        np.array(settings, dtype=np.float64),
        np.array(memory, dtype=np.float64),
        scratch_size,
    )


@portable
def first_largest(values: Floats, count: int) -> int:
    best = 0
    for index in range(1, count):
        if values[index] > values[best]:
            best = index
    return best
