"""The compiled passes of a hidden Markov model.

`starts` marks each sequence's first row, and `transitions[kinds[row]]` leads up to any other.
Every move keeps a tiny chance, so that a row which rules the expected states out is believed.
"""

import math

from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration.intervals import TINY
from twinmend.compiled import kernel


@kernel
def forward_backward(
    initial: Floats,
    transitions: Floats,
    kinds: Indices,
    evidence: Floats,
    starts: Flags,
    posteriors: Floats,
    pairs: Floats,
    spare: Floats,
) -> float:
    """Fill `posteriors`, add expected pairs of states to `pairs`, and return the log likelihood."""
    rows, states = evidence.shape
    total = 0.0
    for row in range(rows):
        chance, matrix = 0.0, transitions[kinds[row]]
        for following in range(states):
            predicted = initial[following] if starts[row] else 0.0
            for state in range(0 if starts[row] else states):
                predicted += posteriors[row - 1, state] * matrix[state, following]
            posteriors[row, following] = (predicted + TINY) * evidence[row, following]
            chance += posteriors[row, following]
        for state in range(states):
            posteriors[row, state] /= chance
        total += math.log(chance)
    # Going back, each filtered row is corrected by how the next one's prediction turned out.
    for row in range(rows - 2, -1, -1):
        if starts[row + 1]:
            continue
        matrix, counted = transitions[kinds[row + 1]], pairs[kinds[row + 1]]
        for following in range(states):
            predicted = TINY
            for state in range(states):
                predicted += posteriors[row, state] * matrix[state, following]
            spare[following] = posteriors[row + 1, following] / predicted
        for state in range(states):
            smoothed = 0.0
            for following in range(states):
                both = posteriors[row, state] * (matrix[state, following] + TINY) * spare[following]
                counted[state, following] += both
                smoothed += both
            posteriors[row, state] = smoothed
    return total


@kernel
def viterbi(
    initial: Floats,
    transitions: Floats,
    kinds: Indices,
    scores: Floats,
    starts: Flags,
    path: Indices,
) -> None:
    """Fill `path` with the likeliest states. All are logarithms; `scores` is overwritten."""
    rows, states = scores.shape
    for row in range(rows):
        for following in range(states):
            best = initial[following] if starts[row] else -math.inf
            for state in range(0 if starts[row] else states):
                best = max(best, scores[row - 1, state] + transitions[kinds[row], state, following])
            scores[row, following] += best
    for row in range(rows - 1, -1, -1):
        last, best = row == rows - 1 or starts[row + 1], -math.inf
        for state in range(states):
            score = scores[row, state] + (
                0.0 if last else transitions[kinds[row + 1], state, path[row + 1]]
            )
            if score > best:
                path[row], best = state, score
