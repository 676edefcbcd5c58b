"""The channels behind a belief, in words that an operator can check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from twinmend.arrays import Flags, Floats

Sign = Literal["high", "low", "erratic", "quiet", "frozen", "missing", "out_of_range"]

_MOST = 5
_LARGEST = 1e10  # a faulty sensor's rank, above any size
_NOTABLE = 2.0  # standard deviations
_BESIDE_THE_LARGEST = 0.3


@dataclass(frozen=True)
class Channel:
    """A feature that departs from its healthy behaviour."""

    name: str
    """The feature's, or a condition's."""
    sign: Sign
    """`erratic` is more spread than in health, and `quiet` far less. `frozen` repeats one value,
    `missing` has long had none, and `out_of_range` is a condition beyond those known."""
    size: float | None
    """In healthy standard deviations of what departs: a reading, or its recent level or spread.
    Null for the last four signs."""


def in_words(channels: Sequence[Channel]) -> str:
    return ", ".join(f"{each.name} {each.sign.replace('_', ' ')}" for each in channels)


def departures(
    names: Sequence[str], levels: Floats, spreads: Floats, faults: Mapping[Sign, Flags]
) -> list[list[Channel]]:
    """Return each row's largest, from `levels[row, measure, feature]` and `spreads[row, feature]`,
    in which NaN is none. Sensors with `faults[row, feature]` come first."""
    levels, spreads = (np.where(each == each, each, 0) for each in (levels, spreads))
    high, low = levels.max(axis=1), -levels.min(axis=1)
    measures = np.array([high, low, spreads, *(_LARGEST * each for each in faults.values())])
    measures[:3] = np.minimum(measures[:3], _LARGEST / 10)
    signs, sizes = measures.argmax(axis=0), measures.max(axis=0)
    largest = measures[:3].max(axis=(0, 2))[:, None]
    notable = sizes >= np.maximum(_NOTABLE, _BESIDE_THE_LARGEST * largest)
    found: list[list[Channel]] = [[] for _ in sizes]
    words: list[Sign] = ["high", "low", "erratic", *faults]
    places = np.nonzero(notable)
    each = zip(*(part.tolist() for part in (-sizes[places], *places, signs[places])), strict=True)
    for size, row, feature, sign in sorted(each):
        if len(found[row]) < _MOST:
            found[row].append(
                Channel(names[feature], words[sign], round(-size, 1) if sign < 3 else None)
            )
    return found


def preceded(
    found: list[list[Channel]], names: Sequence[str], flags: Flags, sign: Sign
) -> list[list[Channel]]:
    """Put the channels with `flags[row, channel]` first."""
    for row, index in np.argwhere(flags)[::-1].tolist():
        found[row] = [Channel(names[index], sign, None), *found[row][: _MOST - 1]]
    return found
