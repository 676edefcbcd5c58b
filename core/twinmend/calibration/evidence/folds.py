"""The surrogate and the classifiers, fitted to some examples, and what they make of the others."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration.evidence.boosting import boosted
from twinmend.calibration.evidence.limits import watched
from twinmend.calibration.evidence.surrogate import Plant
from twinmend.calibration.supervised import DEGREES_OF_FREEDOM, Sample
from twinmend.evidence.densities import Densities
from twinmend.evidence.gaussian import GaussianEmissions
from twinmend.evidence.monitor import Monitor
from twinmend.evidence.residuals import Classifiers, without_unknown
from twinmend.evidence.surrogate import Summarised, Surrogate
from twinmend.evidence.verdict import Verdict, novelty_of
from twinmend.seeding import generator

_UNKNOWN = 10.0  # healthy standard deviations: the spread given to a fault that was never seen


class Seen(NamedTuple):
    """Each is by row first."""

    opinions: dict[str, Floats]  # by classifier, log likelihoods by state
    summaries: Floats
    deviations: Floats  # [row, feature]; NaN where it is no evidence
    errors: Floats  # of the sensors' check
    warming_up: Flags


class HeldOut(NamedTuple):
    seen: Seen
    states: Indices  # to test by; negative for a row that has none, or no evidence
    silent: Flags

    @property
    def warming_up(self) -> Flags:
        return self.seen.warming_up

    @property
    def sensor_errors(self) -> Floats:
        return self.seen.errors[self.states >= 0]

    def logs(self, verdict: Verdict) -> Floats:
        novelty = novelty_of(self.seen.summaries, self.seen.deviations, verdict.limits)
        strange = np.zeros(len(novelty), bool)  # the sensors' limits lie beyond these rows
        return verdict.logs(self.seen.opinions, novelty, strange, self.silent, self.warming_up)


class Fitted(NamedTuple):
    monitor: Monitor
    surrogate: Surrogate
    readings: GaussianEmissions
    classifiers: Classifiers
    seen: Seen


@dataclass(frozen=True)
class Trainer:
    plant: Plant
    template: GaussianEmissions  # with the names; its numbers are replaced
    states: Indices  # by row, with hidden faults as nominal; negative if it is not to be learned
    hidden: Flags  # [state]
    seed: int

    def fit(self, classifiers: Collection[str], rows: Flags) -> Fitted:
        """Fit to all but some rows, and see those."""
        plant, states = self.plant, np.where(rows, -1, self.states)
        healthy = states == self.template.nominal
        monitor = plant.monitor(healthy)
        surrogate, deviations = plant.surrogate(monitor, healthy), plant.deviations(monitor)
        found, bounds = plant.summarise(surrogate, deviations), plant.examples.bounds
        counted = np.where(plant.ignored, np.nan, deviations.values)
        readings, opinions, sensor_errors = self.template, {}, counted[:, :0]
        if "readings" in classifiers:
            values = monitor.reference.centres + monitor.reference.scales[0] * deviations.values
            everything = replace(readings, ignored=np.zeros_like(plant.ignored))
            [before] = plant.examples.blanks(everything.blanks[0])
            channels = everything.channels(values, plant.adjacent, bounds, before)
            readings = self._readings(self._densities(channels, states))
            examined = watched(readings, values, plant.adjacent, plant.examples)
            opinions["readings"], sensor_errors = examined.logs[rows], examined.checked.errors
        errors = self._densities(found.errors, states) if "errors" in classifiers else None
        trees, learned = None, (states >= 0) & (counted == counted).any(axis=1)
        if "trees" in classifiers:
            rng = generator(self.seed, "trees")
            trees = boosted(found.summaries[learned], states[learned], len(self.hidden), rng)
        others, own = Classifiers(errors, trees), Summarised._make(each[rows] for each in found)
        opinions |= others.opinions(own, counted[rows]) if rows.any() else {}
        by_row = counted[rows], sensor_errors[rows], deviations.warming_up[rows]
        return Fitted(monitor, surrogate, readings, others, Seen(opinions, own.summaries, *by_row))

    def held_out(self, classifiers: Collection[str]) -> HeldOut:
        """See each row by a fit to the other folds."""
        folds = self.plant.examples.folds
        parts = [self.fit(classifiers, folds == fold).seen for fold in np.unique(folds)]
        places = folds.argsort(kind="stable").argsort()

        def joined(arrays: Iterable[Any]) -> Any:
            return np.concatenate(list(arrays))[places]

        opinions = {name: joined(each.opinions[name] for each in parts) for name in classifiers}
        seen = Seen(opinions, *map(joined, zip(*(each[1:] for each in parts), strict=True)))
        silent: Any = np.isnan(seen.deviations).all(axis=1)
        return HeldOut(seen, np.where(silent, -1, self.states), silent)

    @property
    def unknown(self) -> Flags:
        tested = (self.states >= 0) & (self.plant.examples.ranks >= self.plant.healthy_rows)
        rows = np.bincount(self.states[tested], minlength=len(self.hidden))
        return (rows == 0) & ~self.hidden  # type: ignore[no-any-return]

    def _densities(self, channels: Floats, states: Indices) -> Densities:
        nominal, unknown = self.template.nominal, self.unknown
        sample = Sample(np.zeros(len(self.hidden)), channels.shape[1])
        sample.add(np.where((channels == channels).any(axis=1), states, -1), channels)
        means, covariances = sample.fit()
        alike = self.hidden | unknown
        means[alike], covariances[alike] = means[nominal], covariances[nominal]
        covariances[unknown] *= _UNKNOWN**2
        return Densities(means, covariances, DEGREES_OF_FREEDOM)

    def _readings(self, densities: Densities) -> GaussianEmissions:
        count, template = len(self.plant.ignored), self.template
        means, spreads = densities.means[:, :count], densities.spreads[:, :count]
        readings = replace(
            template,
            densities=densities,
            sensors=replace(template.sensors, means=means, spreads=spreads),
        )
        return without_unknown(readings, self.unknown)
