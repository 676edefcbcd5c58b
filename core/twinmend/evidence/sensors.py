"""Whether each sensor still reads as some state would have it: evidence for the misfit flag.

A channel's error is its distance from the likeliest state's mean, in that state's standard
deviations. An offset shows in the error's running mean, a changed unit there too or in its running
size or change, and a frozen sensor in a run of equal values. A dead one is absent from many
readings in a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twinmend import fields
from twinmend.arrays import Flags, Floats, Indices, frozen
from twinmend.evidence.recurrence import averaged, earlier, recurrence
from twinmend.names import Names

DEFAULT_LIMITS = {"repeats": 40.0, "offset": 3.0, "spread": 4.0, "change": 0.003}
ANY = 1e15
UNWATCHED = {"repeats": ANY, "offset": ANY, "spread": ANY, "change": 0.0}
RATE = 0.1

_SPIKE = 5.0  # times the limit of the offset: so one wild value does not pass that limit
GAIN, _RECOVERY = 2.0, 0.25  # of the misfit score, with a reading that breaks a limit or not


class Motion(NamedTuple):
    """Each is `[row, feature]`."""

    latest: Floats  # value
    repeats: Floats  # of it, in a row
    absences: Floats  # likewise; [row, feature and condition]
    changes: Floats  # since the value before, in size; NaN if there is none


class Checked(NamedTuple):
    """Each is by row first."""

    errors: Floats  # [row, offset or spread or change, feature]
    broken: Flags  # [row, feature]: it is present, and its error is too large
    quiet: Flags  # likewise, its changes are too small
    frozen: Flags  # [row, feature]
    missing: Flags  # [row, feature and condition]: for too long

    def gains(self, measured: Flags) -> Floats:
        """Log odds against the model."""
        failing = (self.broken | self.quiet | self.frozen).any(axis=1) | self.missing.any(axis=1)
        return np.where(failing, GAIN, -_RECOVERY * measured)


@dataclass(frozen=True, eq=False)
class Sensors:
    means: Floats  # [state, feature]
    spreads: Floats  # the same
    limits: Floats  # [limit, feature], as in `DEFAULT_LIMITS`
    absences: Floats  # [feature and condition]: the most in a row
    given: bool  # whether the document has any limits

    @classmethod
    def read(
        cls, given: Any, where: str, posted: Names, means: Floats, spreads: Floats
    ) -> "Sensors":
        """A feature that is given a vast spread, so as to say nothing, is not watched."""
        vast = (spreads >= 1e5 * (np.abs(means) + 1)).all(axis=0)
        limits = np.where(vast, *(np.c_[[*each.values()]] for each in (UNWATCHED, DEFAULT_LIMITS)))
        features, absences = Names(posted[: len(vast)], "feature"), np.full(len(posted), ANY)
        rows = dict(zip(DEFAULT_LIMITS, limits, strict=True)) | {"absences": absences}
        for key, entries in fields.mapping(given or {}, where, list(rows)).items():
            axis = posted if key == "absences" else features
            for index, value in fields.entries(entries, f"{where}, {key}", axis).items():
                rows[key][index] = fields.within(value, f"{where}, {key}", 0, ANY)
        return cls(means, spreads, frozen(limits), frozen(absences), bool(given))

    @cached_property
    def blanks(self) -> tuple[Floats, ...]:
        """A new twin's latest values, its repeats, its absences and its errors."""
        zeros = np.zeros(self.limits.shape[1])
        errors = np.array([zeros, np.minimum(0.8, self.limits[2]), zeros + 1])
        return zeros, zeros, np.zeros_like(self.absences), errors

    @cached_property
    def _narrowest(self) -> Floats:
        narrowest: Floats = self.spreads.min(axis=0)
        return narrowest

    def check(
        self, values: Floats, likeliest: Indices, motion: Motion, start: Floats, bounds: Indices
    ) -> Checked:
        most_repeats, offset, most, least = self.limits
        error = (values - self.means[likeliest]) / self.spreads[likeliest]
        terms = np.empty((len(values), *start.shape[1:]))
        np.minimum(np.abs(error), _SPIKE * offset, out=terms[:, 1])
        np.copysign(terms[:, 1], error, out=terms[:, 0])
        np.minimum(motion.changes / self._narrowest, 1, out=terms[:, 2])
        errors = averaged(terms, RATE, start, bounds)
        broken = (np.abs(errors[:, 0]) > offset) | (errors[:, 1] > most)
        present = values == values
        return Checked(
            errors,
            broken & present,
            (errors[:, 2] < least) & present,
            motion.repeats > most_repeats,
            motion.absences > self.absences,
        )


def motion_of(raw: Floats, memory: Sequence[Floats], bounds: Indices) -> Motion:
    """From features and conditions as they were posted, and what the twins remember of it."""
    (last, repeats, absences), absent = memory, raw != raw
    values, missing = raw[:, : last.shape[1]], absent[:, : last.shape[1]]
    latest = recurrence(missing, np.where(missing, 0, values), last, bounds)
    changes = np.abs(values - earlier(latest, last, bounds))
    changes[same := changes == 0] = np.nan
    repeats = recurrence(same | missing, same, repeats, bounds)
    lacking = absent > absent.all(axis=1, keepdims=True)  # a row with nothing is no reading
    return Motion(latest, repeats, recurrence(absent, lacking, absences, bounds), changes)
