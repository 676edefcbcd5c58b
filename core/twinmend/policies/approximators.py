"""What the two learners act by: a table over a grid of beliefs, and a linear softmax."""

import math

from twinmend.arrays import Floats, first_largest
from twinmend.portable import portable


def grid_size(states: int, resolution: int) -> int:
    return math.comb(states - 1 + resolution, resolution)


@portable
def nearest_cell(belief: Floats, resolution: int, scratch: Floats) -> int:
    """Number the grid point nearest to a belief in the L1 norm. Needs scratch for each state."""
    states, left = len(belief), resolution
    for state in range(states):
        scratch[state] = math.floor(belief[state] * resolution)
        left -= int(scratch[state])
    for _ in range(left):  # the largest remainders are rounded up
        chosen, largest = 0, -math.inf
        for state in range(states):
            remainder = belief[state] * resolution - scratch[state]
            if remainder > largest:
                chosen, largest = state, remainder
        scratch[chosen] += 1
    # The point's rank in the combinatorial number system.
    cell = total = 0
    for state in range(states - 1):
        total += int(scratch[state])
        ways = 1 if total else 0
        for factor in range(1, total):
            ways = ways * (state + 1 + factor) // factor
        cell += ways
    return cell


@portable
def greedy(table: Floats, cell: int) -> int:
    best = 0
    for action in range(1, table.shape[1]):
        if table[cell, action] > table[cell, best]:
            best = action
    return best


def feature_count(states: int) -> int:
    return states * (states + 1) // 2 + 1


@portable
def preferences(weights: Floats, belief: Floats, scratch: Floats) -> int:
    """Return the preferred action, leaving all logits and then the features in `scratch`.

    The features are the belief's entries, their products in pairs, and its entropy.
    """
    actions, states = len(weights), len(belief)
    position, entropy = actions + states, 0.0
    for state in range(states):
        scratch[actions + state] = belief[state]
        if belief[state] > 0:
            entropy -= belief[state] * math.log(belief[state])
        for other in range(state + 1, states):
            scratch[position] = belief[state] * belief[other]
            position += 1
    scratch[position] = entropy
    for action in range(actions):
        logit = 0.0
        for feature in range(weights.shape[1]):
            logit += weights[action, feature] * scratch[actions + feature]
        scratch[action] = logit
    return first_largest(scratch, actions)
