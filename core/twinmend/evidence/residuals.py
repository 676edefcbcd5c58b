"""Evidence from how a twin departs from a surrogate of its healthy behaviour.

    reference   each feature against the twin's own first readings, or against all assets' health
    surrogate   its residuals, and their recent level and spread
    verdict     up to three classifiers of those, and their novelty

The classifiers are the `emissions` of the readings, Student t's of the surrogate's errors, and
trees over the whole summary. `twinmend.calibrate` chooses among them, and measures their worth.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.arrays import Flags, Floats, frozen, normalised
from twinmend.errors import InputError
from twinmend.evidence import densities, reference, surrogate, verdict
from twinmend.evidence.conditions import Condition, read_conditions
from twinmend.evidence.densities import Densities
from twinmend.evidence.emissions import Emissions, Measurements, Weighed
from twinmend.evidence.explanation import Channel, preceded
from twinmend.evidence.gaussian import Examined, GaussianEmissions
from twinmend.evidence.monitor import Deviations, Monitor, summarised
from twinmend.evidence.recurrence import Packing
from twinmend.evidence.reference import Reference
from twinmend.evidence.sensors import GAIN, motion_of
from twinmend.evidence.surrogate import Summarised, Surrogate
from twinmend.evidence.trees import Trees
from twinmend.evidence.verdict import Verdict
from twinmend.names import Names

KEYS = (
    *verdict.KEYS,
    *("quality", "weight_alone", *reference.KEYS, "noise", *surrogate.KEYS, "errors", "trees"),
)
MAX_KINDS = 1000


@dataclass(frozen=True, eq=False)
class Classifiers:
    """Those beside the readings' own."""

    errors: Densities | None
    trees: Trees | None

    def opinions(self, found: Summarised, counted: Floats) -> dict[str, Floats]:
        opinions = {}
        if self.errors is not None:
            logs = self.errors.logs(found.errors)
            opinions["errors"] = np.where(logs == logs, logs, 0)
        if self.trees is not None:  # they know the less, the more of their features are missing
            known = (counted == counted) @ self.trees.importances
            opinions["trees"] = known[:, None] * self.trees.logs(
                found.summaries.reshape(len(counted), -1)
            )
        return opinions


@dataclass(frozen=True, eq=False)
class ResidualEmissions(Emissions):
    key, builds_on, minds_actions = "residuals", GaussianEmissions.key, True

    features: Names
    readings: GaussianEmissions
    monitor: Monitor
    surrogate: Surrogate
    classifiers: Classifiers
    verdict: Verdict
    quality: Floats  # [state, kind of reading], as measured on held-out rows
    weight_alone: float  # of the readings' classifier, where nothing is remembered
    canonical: str  # its document, however that was spelled

    @classmethod
    def of_model(
        cls, document: Mapping[str, Any], states: Names, nominal: int
    ) -> "ResidualEmissions":
        readings, where = GaussianEmissions.of_model(document, states, nominal), cls.key
        value, count = fields.mapping(document[cls.key], where, KEYS), len(readings.ignored)
        names = Names(readings.features[:count], "feature")
        noise = read_conditions(value.get("noise") or [], f"{where}, noise", names)
        if noise and [each.name for each in noise] != list(readings.features[count:]):
            raise InputError(f"{where}, noise: expected one entry for each of the conditions")
        monitor = Monitor(Reference.read(value, where, count), readings.conditions, noise)
        errors = trees = None
        if "errors" in value:
            given = fields.mapping(value["errors"], f"{where}, errors", densities.KEYS)
            errors = Densities.read(given, f"{where}, errors", states, names)
        if "trees" in value:
            sizes = surrogate.MEASURES * count, count, len(states)
            trees = Trees.read(value["trees"], f"{where}, trees", *sizes)
        judged = Verdict.read(value, where, states, nominal, count)
        for name in judged.weights.keys() - value.keys() - {"readings"}:
            raise InputError(f"{where}, classifiers: has a weight for `{name}`, which is missing")
        if judged.unknown[nominal] or judged.hidden[nominal] or any(judged.unknown & judged.hidden):
            raise InputError(f"{where}: `unknown` and `hidden` are faults, and not the same ones")
        return cls(
            readings.features,
            without_unknown(readings, judged.unknown),
            monitor,
            Surrogate.read(value, where, names, monitor.drivers),
            Classifiers(errors, trees),
            judged,
            _quality(value.get("quality"), f"{where}, quality", states),
            fields.within(value.get("weight_alone", 1), f"{where}, weight_alone", 0, 100),
            fields.canonical(value),
        )

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.readings.conditions

    @property
    def means(self) -> Floats:
        return self.readings.means

    @property
    def covariances(self) -> Floats:
        return self.readings.covariances

    @property
    def healthy_rows(self) -> int:
        return self.monitor.reference.rows

    @property
    def unknown_fault(self) -> int | None:
        return int(self.verdict.unknown.argmax()) if self.verdict.unknown.sum() == 1 else None

    @property
    def discretised(self) -> Floats:
        return self.quality

    def identity(self) -> list[Any]:
        return [*self.readings.identity(), self.canonical]

    def without_memory(self) -> Emissions:
        if self.healthy_rows:
            raise InputError(
                "features: the model measures each twin against its own first readings, which "
                "`update` does not remember; use a `twinmend.Tracker`"
            )
        return self._alone

    @cached_property
    def _alone(self) -> Emissions:
        judge = dataclasses.replace(self.verdict, weights={"readings": self.weight_alone})
        return dataclasses.replace(self.readings, calibrated=judge.of_readings)

    @cached_property
    def _packing(self) -> Packing:
        """A twin's reference holds for any model with the same features and conditions."""
        meaning = tuple(self.features), self.healthy_rows, [c.document() for c in self.conditions]
        blanks = self.monitor.reference.blank, *self.readings.blanks, *self.surrogate.blanks
        return Packing(meaning if self.healthy_rows else meaning[:2], *blanks)

    def weigh(self, measurements: Measurements) -> Weighed:
        raw, adjacent, acted, bounds, memories = measurements
        tallies, before, *moved, errors, latest, averages = self._packing.unpack(memories)
        readings, common = self.readings, self.monitor.reference
        motion = motion_of(raw, moved, bounds)
        deviations = self.monitor.deviations(raw, bounds, tallies)
        values = np.where(motion.repeats > readings.sensors.limits[0], np.nan, deviations.values)
        in_units = [common.centres + common.scales[0] * each for each in (values, before)]
        examined = readings.examine(in_units[0], adjacent, bounds, in_units[1], motion, errors)
        counted = np.where(readings.ignored, np.nan, values)
        memory = before, latest, averages
        found = summarised(self.surrogate, deviations, counted, adjacent, acted, bounds, memory)
        logs = self._judged(examined, found, counted, deviations)
        kept = deviations.tallies, deviations.values, *motion[:3], examined.checked.errors
        return Weighed(
            np.exp(logs),
            np.where(deviations.outside.any(axis=1), GAIN, examined.misfit()),
            self._packing.pack(bounds, *kept, found.latest, found.averages),
            deviations.warming_up,
            counted,
            partial(self._explain, examined, found, deviations),
        )

    def _judged(
        self, examined: Examined, found: Summarised, counted: Floats, deviations: Deviations
    ) -> Floats:
        judge, checked = self.verdict, examined.checked
        opinions = {"readings": examined.logs, **self.classifiers.opinions(found, counted)}
        present = counted == counted
        novelty = verdict.novelty_of(found.summaries, counted, judge.limits)
        strange, silent = (checked.broken & present).any(axis=1), ~present.any(axis=1)
        if judge.has_unknown:  # then a frozen sensor is one of the things that it stands for
            stuck = checked.frozen.any(axis=1) & ~deviations.warming_up
            novelty[stuck], strange, silent = np.inf, strange | stuck, silent & ~stuck
        return judge.logs(opinions, novelty, strange, silent, deviations.warming_up)

    def _explain(
        self, examined: Examined, found: Summarised, deviations: Deviations, rows: Sequence[int]
    ) -> list[list[Channel]]:
        summaries = found.summaries[rows]
        watched = verdict.standardised(summaries, self.verdict.spreads)
        levels = np.concatenate([summaries[:, surrogate.DEVIATION, None], watched[:, :-1]], axis=1)
        spreads = summaries[:, surrogate.SPREAD] - np.abs(summaries[:, surrogate.BIAS])
        spreads /= self.verdict.spreads[-1]
        channels = self.readings.with_sensors(examined.checked, rows, levels, spreads)
        names = [each.name for each in self.conditions]
        return preceded(channels, names, deviations.outside[rows], "out_of_range")


def without_unknown(readings: GaussianEmissions, unknown: Flags) -> GaussianEmissions:
    """An unknown fault may look like anything, so it excuses no sensor."""
    sensors, stand_ins = readings.sensors, np.where(unknown, readings.nominal, range(len(unknown)))
    means, spreads = sensors.means[stand_ins], sensors.spreads[stand_ins]
    watching = dataclasses.replace(sensors, means=means, spreads=spreads)
    return dataclasses.replace(readings, sensors=watching)


def _quality(value: Any, where: str, states: Names) -> Floats:
    rows = fields.entries(value, where, states)
    kinds = fields.length(rows.get(0))
    if not 0 < kinds <= MAX_KINDS:
        raise InputError(f"{where}: expected, by state, the chances of 1 to {MAX_KINDS:,} readings")
    names = Names(map(str, range(1, kinds + 1)), "kind of reading")
    return frozen(normalised(fields.stochastic_matrix(value, where, states, names, [])))
