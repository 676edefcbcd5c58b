"""The likelihood of measured features in each state, from the reading and the one before it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from twinmend import fields
from twinmend.arrays import Flags, Floats, Indices, frozen, normalised
from twinmend.errors import InputError
from twinmend.evidence import densities
from twinmend.evidence.conditions import Condition, read_conditions, without_effects
from twinmend.evidence.densities import Densities
from twinmend.evidence.emissions import Emissions, Measurements, Weighed
from twinmend.evidence.explanation import Channel, departures, preceded
from twinmend.evidence.kinds import kinds_of
from twinmend.evidence.recurrence import Packing, earlier
from twinmend.evidence.sensors import Checked, Motion, Sensors, motion_of
from twinmend.names import Names
from twinmend.seeding import generator

KEYS = ("features", "conditions", "ignored", "differences", *densities.KEYS, "limits")
MAX_CHANNELS = 200

LEAST_LIKELIHOOD = 1e-12  # of the likeliest state's, so that no one reading rules a state out
_SAMPLES = 4000  # of each state, to discretise
_MAX_KINDS = 40  # beside one for each state


class Examined(NamedTuple):
    """Each is by row first."""

    channels: Floats
    logs: Floats  # [row, state], with a peak of 0
    glitches: Flags
    checked: Checked

    def misfit(self) -> Floats:
        gains = self.checked.gains((self.channels == self.channels).any(axis=1))
        return np.where(self.glitches, np.inf, gains)


@dataclass(frozen=True, eq=False)
class GaussianEmissions(Emissions):
    """A channel is a feature or, after them, the change of one since the last step."""

    key = "emissions"

    features: Names
    differenced: Indices  # of features
    densities: Densities
    sensors: Sensors
    ignored: Flags  # [feature]: it is watched as a sensor, but is no evidence of the state
    explaining: tuple[Condition, ...] = ()
    nominal: int = 0
    calibrated: Callable[[Floats], Floats] = np.asarray  # maps its log likelihoods

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.explaining

    @property
    def means(self) -> Floats:
        return self.densities.means

    @property
    def covariances(self) -> Floats:
        return self.densities.covariances

    @classmethod
    def of_model(
        cls, document: Mapping[str, Any], states: Names, nominal: int
    ) -> "GaussianEmissions":
        value = fields.mapping(document.get(cls.key), "emissions", KEYS)
        features = fields.names(value.get("features"), "emissions, features", "feature")
        listed = value.get("differences") or []
        changing = fields.names(listed, "emissions, differences", "feature") if listed else []
        differenced = [fields.index(name, "emissions, differences", features) for name in changing]
        channels = Names([*features, *(f"change of {name}" for name in changing)], "channel")
        if len(channels) > MAX_CHANNELS:
            raise InputError(f"emissions: {len(channels):,} channels; the limit is {MAX_CHANNELS}")
        found = Densities.read(value, "emissions", states, channels)
        own = found.means[:, : len(features)], found.spreads[:, : len(features)]
        conditions = read_conditions(
            value.get("conditions") or [], "emissions, conditions", features
        )
        given = [*features, *(each.name for each in conditions)]
        posted = fields.names(given, "emissions, features and conditions", "feature")
        return cls(
            posted,
            frozen(np.array(differenced, dtype=np.int64)),
            found,
            Sensors.read(value.get("limits"), "emissions, limits", posted, *own),
            fields.among(value.get("ignored"), "emissions, ignored", features),
            conditions,
            nominal,
        )

    @cached_property
    def blanks(self) -> tuple[Floats, ...]:
        """A new twin's memory: the reading before, and then that of the sensors' check."""
        return np.full(len(self.ignored), np.nan), *self.sensors.blanks

    @cached_property
    def _packing(self) -> Packing:
        return Packing(tuple(self.features), *self.blanks)

    def weigh(self, measurements: Measurements) -> Weighed:
        raw, adjacent, _, bounds, memories = measurements
        before, *moved, errors = self._packing.unpack(memories)
        for twin, kept in enumerate(memories):  # release 0.1 kept only the reading before
            if isinstance(kept, list) and len(kept) == before.shape[1]:
                before = before if before.flags.writeable else before.copy()
                before[twin] = kept
        values = without_effects(raw, self.conditions)
        motion = motion_of(raw, moved, bounds)
        found = self.examine(values, adjacent, bounds, before, motion, errors)
        return Weighed(
            np.maximum(np.exp(self.calibrated(found.logs)), LEAST_LIKELIHOOD),
            found.misfit(),
            self._packing.pack(bounds, values, *motion[:3], found.checked.errors),
            None,
            self.deviations(found.channels)[:, : values.shape[1]],
            partial(self._explain, found),
        )

    def examine(
        self,
        values: Floats,
        adjacent: Flags,
        bounds: Indices,
        before: Floats,
        motion: Motion,
        errors: Floats,
    ) -> Examined:
        """Take features without the effects of conditions, and then the twins' memories."""
        channels = self.channels(values, adjacent, bounds, before)
        logs = self.densities.logs(channels)
        logs -= logs.max(axis=1, keepdims=True)
        likeliest = logs.argmax(axis=1)
        if np.count_nonzero(glitches := np.isnan(logs[:, 0])):
            logs[glitches], likeliest[glitches] = 0, self.nominal
        checked = self.sensors.check(values, likeliest, motion, errors, bounds)
        return Examined(channels, logs, glitches, checked)

    def channels(self, values: Floats, adjacent: Flags, bounds: Indices, before: Floats) -> Floats:
        """Those of ignored features are missing."""
        counted = np.where(self.ignored, np.nan, values)
        if not len(self.differenced):
            return counted
        changes = np.where(adjacent[:, None], counted - earlier(values, before, bounds), np.nan)
        return np.hstack([counted, changes[:, self.differenced]])

    def deviations(self, channels: Floats) -> Floats:
        found: Floats = (channels - self.means[self.nominal]) / self.densities.spreads[self.nominal]
        return found

    def _explain(self, found: Examined, rows: Sequence[int]) -> list[list[Channel]]:
        count, deviations = len(self.ignored), self.deviations(found.channels[rows])
        changes = np.zeros((len(rows), count))
        changes[:, self.differenced] = np.abs(deviations[:, count:])
        return self.with_sensors(found.checked, rows, deviations[:, None, :count], changes)

    def with_sensors(
        self, checked: Checked, rows: Sequence[int], levels: Floats, spreads: Floats
    ) -> list[list[Channel]]:
        """Explain rows by these departures from health, and by what is wrong with the sensors."""
        errors, broken, quiet, stuck, missing = Checked._make(each[rows] for each in checked)
        off = np.abs(errors[:, 0]) > self.sensors.limits[1]
        levels = np.concatenate([levels, (errors[:, 0] * (broken & off))[:, None]], axis=1)
        spreads = np.fmax(spreads, errors[:, 1] * (broken & ~off))
        found = departures(self.features, levels, spreads, {"frozen": stuck, "quiet": quiet})
        return preceded(found, self.features, missing, "missing")

    def likelihoods(self, channels: Floats) -> Floats:
        """Return `[row, state]`, scaled to a peak of 1. A glitch gives NaN throughout."""
        logs = self.densities.logs(channels)
        scaled: Floats = np.maximum(
            np.exp(logs - logs.max(axis=1, keepdims=True)), LEAST_LIKELIHOOD
        )
        return scaled

    def identity(self) -> list[Any]:
        """Keys that are newer than the first release count only where they are used."""
        arrays = (self.differenced, self.means, self.covariances)
        own = [
            self.features,
            *(each.tolist() for each in arrays),
            self.densities.degrees_of_freedom,
        ]
        ignored = [self.ignored.tolist()] if self.ignored.any() else []
        limits = [self.sensors.limits.tolist(), self.sensors.absences.tolist()] * self.sensors.given
        return own + [each.document() for each in self.conditions] + ignored + limits

    @cached_property
    def discretised(self) -> Floats:
        """Solving for kinds in place of readings values them slightly too low, never too high."""
        rng, (states, size) = generator(0, "emissions"), self.means.shape
        samples = max(min(_SAMPLES, 20_000_000 // (states * states * size)), 50)
        ignored = np.append(self.ignored, self.ignored[self.differenced])
        logs = []
        for state in range(states):
            drawn = np.where(ignored, np.nan, self.densities.sample(rng, state, samples))
            logs.append(np.log(np.nan_to_num(self.likelihoods(drawn), nan=1.0)))
        codes = kinds_of(np.vstack(logs), _MAX_KINDS).reshape(states, samples)
        return normalised((codes[:, :, None] == np.unique(codes)).sum(axis=1).astype(np.float64))
