"""Correction: Bayes' rule, with the paper's reset when the evidence is impossible."""

from typing import NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats


class Corrected(NamedTuple):
    beliefs: Floats  # [row, state]
    reset: Flags  # [row]; true where the belief gave the evidence no chance


def correct(predicted: Floats, likelihoods: Floats) -> Corrected:
    """Weigh `predicted[row, state]` by `likelihoods[row, state]`, which may have any scale."""
    possible = np.where(predicted > 0, likelihoods, 0.0)
    peaks = possible.max(axis=1, keepdims=True)
    reset = peaks[:, 0] == 0
    if reset.any():
        predicted = np.where(reset[:, None], 1.0, predicted)
        possible[reset] = peaks[reset] = 1.0
    # With a peak of 1, the products can neither overflow nor all underflow.
    joint = predicted * (possible / peaks)
    return Corrected(joint / joint.sum(axis=1, keepdims=True), reset)
