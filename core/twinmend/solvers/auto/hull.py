"""Writes beliefs as the mixtures of known points that have the least value.

The optimal value is convex, so any mixture gives an upper bound; the least is a small linear
programme. Thousands are solved at once by the simplex method, each starting from its last basis.
Points begin with the corners of the simplex, in order.
"""

from typing import NamedTuple

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.policies.alpha import best_vectors

_PIVOTS_A_STATE = 4
_NEGLIGIBLE = 1e-12  # a probability that is left to its corner


class Mixtures(NamedTuple):
    members: Indices  # [belief, state]: points
    weights: Floats  # [belief, state]: theirs
    rest: Floats  # [belief, state]: what they leave to the corners

    @classmethod
    def of_corners(cls, beliefs: Floats) -> "Mixtures":
        members = np.tile(np.arange(beliefs.shape[1]), (len(beliefs), 1))
        return cls(members, beliefs.copy(), np.zeros_like(beliefs))

    def value(self, values: Floats) -> Floats:
        corners = values[: self.rest.shape[1]]
        mixed: Floats = np.vecdot(self.weights, values[self.members]) + self.rest @ corners
        return mixed


def improve(
    mixtures: Mixtures,
    beliefs: Floats,
    rows: Indices,
    points: Floats,
    values: Floats,
    tolerance: float,
) -> None:
    """Improve some rows of `mixtures` in place. Each is valid afterwards, optimal or not."""
    supports = beliefs[rows] > _NEGLIGIBLE
    codes = np.packbits(supports, axis=1).view(f"V{(supports.shape[1] + 7) // 8}").ravel()
    _, first, group = np.unique(codes, return_index=True, return_inverse=True)
    for number, support in enumerate(supports[first]):
        states, alike = np.flatnonzero(support), rows[group == number]
        usable = np.flatnonzero(points[:, ~support].sum(axis=1) == 0)
        if len(states) == 1 or len(usable) == len(states):
            continue
        cells = np.ix_(alike, states)
        basis = np.searchsorted(usable, mixtures.members[cells])
        target, usable_points = beliefs[cells], points[np.ix_(usable, states)]
        weights = _simplex(basis, target, usable_points, values[usable], tolerance)
        # Rounding must not let the mixture exceed the belief anywhere.
        made = np.einsum("bm,bms->bs", weights, usable_points[basis])
        scale = 1 / np.maximum((made / target).max(axis=1, keepdims=True), 1)
        mixtures.members[cells], mixtures.weights[cells] = usable[basis], weights * scale
        mixtures.rest[cells] = np.maximum(target - made * scale, 0)


def _simplex(
    basis: Indices, target: Floats, points: Floats, values: Floats, tolerance: float
) -> Floats:
    """Pivot `basis` in place, and return its weights. Each row is scaled so its target is ones."""
    count, size = target.shape
    try:
        inverse = np.linalg.inv((points[basis] / target[:, None]).transpose(0, 2, 1))
    except np.linalg.LinAlgError:
        inverse = np.full((count, size, size), np.nan)
    lost = ~(np.abs(inverse).max(axis=(1, 2)) < 1e8)
    basis[lost], inverse[lost] = np.arange(size), target[lost, :, None] * np.eye(size)
    # Measured from the corners' plane, values are small and the duals keep their precision.
    heights = values - points @ values[:size]
    priced = np.column_stack([points, -heights])
    active = np.arange(count)
    for _ in range(_PIVOTS_A_STATE * size):
        inverses, scales = inverse[active], target[active]
        duals = np.einsum("bm,bms->bs", heights[basis[active]], inverses) / scales
        entering, gains = best_vectors(np.column_stack([duals, np.ones(len(active))]), priced)
        direction = np.einsum("bms,bs->bm", inverses, points[entering] / scales)
        usable = direction > 1e-9 * np.abs(direction).max(axis=1, keepdims=True)
        going = (gains > tolerance) & usable.any(axis=1)
        if not going.any():
            break
        active, entering, inverses = active[going], entering[going], inverses[going]
        direction, usable, rows = direction[going], usable[going], np.arange(going.sum())
        ratios = np.maximum(inverses.sum(axis=2), 0) / np.where(usable, direction, 1)
        leaving = np.where(usable, ratios, np.inf).argmin(axis=1)
        pivot_row = inverses[rows, leaving] / direction[rows, leaving, None]
        inverses -= direction[:, :, None] * pivot_row[:, None]
        inverses[rows, leaving] = pivot_row
        inverse[active], basis[active, leaving] = inverses, entering
    weights: Floats = np.maximum(inverse.sum(axis=2), 0)
    return weights
