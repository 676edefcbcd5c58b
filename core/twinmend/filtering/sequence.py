"""The filter over a whole log, compiled. A test holds it equal to `Model.update`."""

import math

from twinmend.arrays import Flags, Floats, Indices
from twinmend.compiled import kernel
from twinmend.model.durations import HELD


@kernel
def forward(
    transitions: Floats,
    persistence: float,
    actions: Indices,
    evidence: Floats,
    repeats: Indices,
    starts: Flags,
    belief: Floats,
    beliefs: Floats,
) -> float:
    """Fill `beliefs[row, state]`, going on from `belief`, and return the log likelihood.

    `repeats` is 1 where a label equals the one before, 0 where it differs, and -1 where either is
    missing. A row that `starts` an episode goes on from what `beliefs` holds for it on entry.
    """
    states, total = len(belief), 0.0
    for row in range(len(actions)):
        if starts[row]:
            for state in range(states):
                belief[state] = beliefs[row, state]
        action, chance = actions[row], 0.0
        for following in range(states):
            weight = belief[following]
            if action != HELD:
                predicted = 0.0
                for state in range(states):
                    predicted += belief[state] * transitions[action, state, following]
                bound = persistence * weight * transitions[action, following, following]
                weight = predicted * evidence[row, following]
                if repeats[row] >= 0:
                    weight += bound * (repeats[row] - evidence[row, following])
            beliefs[row, following] = max(weight, 0.0)
            chance += max(weight, 0.0)
        for state in range(states):
            belief[state] = beliefs[row, state] / chance if chance > 0 else 1 / states
            beliefs[row, state] = belief[state]
        total += math.log(max(chance, 1e-12))
    return total
