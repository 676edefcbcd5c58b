"""Running averages and counts, for many twins and many rows at once.

A twin's rows are together, oldest first, between two of `bounds`. What it remembers from earlier
rows is its row of `start`.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from twinmend.arrays import Flags, Floats, Indices


def recurrence(decay: Floats | Flags, drive: Floats, start: Floats, bounds: Indices) -> Floats:
    """Return y, where y[row] = decay[row] · y[row − 1] + drive[row]."""
    if len(drive) == len(start):
        return decay * start + drive
    firsts, factors, terms = bounds[:-1], decay.astype(np.float64), drive.astype(np.float64)
    terms[firsts] += factors[firsts] * start
    factors[firsts] = 0
    return _scan(factors, terms)


def _scan(decay: Floats, drive: Floats) -> Floats:
    """Two steps make one of the same form, so the odd rows are a problem of half the size."""
    if len(drive) > 1:
        later = decay[1::2]
        odd = _scan(later * decay[:-1:2], later * drive[:-1:2] + drive[1::2])
        drive[1::2] = odd
        drive[2::2] += decay[2::2] * odd[: len(drive[2::2])]
    return drive


def averaged(values: Floats, rates: Floats | float, start: Floats, bounds: Indices) -> Floats:
    """Exponentially weighted moving averages, which a missing value leaves as they are."""
    weights = rates * (present := values == values)
    return recurrence(1 - weights, weights * np.where(present, values, 0), start, bounds)


def earlier(values: Floats, start: Floats, bounds: Indices) -> Floats:
    """Return for each row what the row before it has."""
    if len(values) == len(start):
        return start
    shifted = np.roll(values, 1, axis=0)
    shifted[bounds[:-1]] = start
    return shifted


class Packing:
    """A twin's arrays as bytes. Those that were kept for other features count as none."""

    def __init__(self, meaning: object, *blanks: Floats) -> None:
        self._tag = np.array([zlib.crc32(repr(meaning).encode())], "<f8")
        self._blank = np.concatenate([self._tag, *(each.ravel() for each in blanks)], dtype="<f8")
        self._none, self._prefix = self._blank.tobytes(), self._tag.tobytes()
        ends = np.cumsum([1, *(each.size for each in blanks)]).tolist()
        self._parts = [(*ends[n : n + 2], each.shape) for n, each in enumerate(blanks)]

    def unpack(self, memories: Sequence[object]) -> list[Floats]:
        none, size, prefix = self._none, len(self._none), self._prefix
        kept = [
            each if type(each) is bytes and len(each) == size and each[:8] == prefix else none
            for each in memories
        ]
        numbers = np.frombuffer(b"".join(kept), "<f8").reshape(len(kept), -1)
        return [numbers[:, a:b].reshape(len(kept), *shape) for a, b, shape in self._parts]

    def pack(self, bounds: Indices, *by_row: Floats) -> list[bytes]:
        """Keep each twin's last row."""
        twins = len(bounds) - 1
        if len(by_row[0]) > twins:
            by_row = tuple(each[bounds[1:] - 1] for each in by_row)
        numbers = np.concatenate([each.reshape(twins, -1) for each in by_row], axis=1, dtype="<f8")
        return [self._prefix + row.tobytes() for row in numbers]
