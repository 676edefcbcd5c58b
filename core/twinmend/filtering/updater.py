"""The one way of a reading: belief and memory in, belief and memory out.

    clock      which action was applied since the last reading, and for how long
    evidence   how likely the reading is in each state, given the twin's memory
    Bayes      predict through that interval, and correct by that likelihood

While an action is in progress the belief stands still, and readings do not count.

A call takes any number of twins, each with one or more readings. Its rows hold each twin's
readings together, oldest first. A twin's results do not depend on how the rows are batched.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, chain, repeat
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from twinmend.arrays import Flags, Floats, Indices
from twinmend.evidence.emissions import Emissions, Measurements
from twinmend.evidence.labels import NO_LABEL, Labels
from twinmend.filtering import fit
from twinmend.filtering.bayes import Dynamics, correct
from twinmend.filtering.clock import Clock, Interval
from twinmend.filtering.readings import Memory, Reading

_FEW = 8  # rows, below which taking them one at a time is quicker
_BUT_THE_FRACTION = attrgetter("action", "steps", "rest", "continuous", "ends_idle")

Advise = Callable[[Memory, Floats, Interval, Floats | None], int]
"""Chooses an action from a twin's memory and belief, the interval that led to them, and the
reading's likelihoods unless it was a label. It may change the controller's part of the memory."""


class Twins(NamedTuple):
    """Twins, and their next readings."""

    beliefs: Floats  # [twin, state]
    memories: Sequence[Memory]  # [twin]
    readings: Sequence[Reading]  # [row]
    lengths: Sequence[int]  # [twin]: how many rows are its own; at least one
    closed_loop: bool = False


class FilterInputs(NamedTuple):
    """What the clock and the evidence make of readings. Each is by row, but `memories`."""

    intervals: list[Interval]
    labels: list[int]  # that count
    last_labels: list[int]
    likelihoods: Floats | None  # of evidence other than labels, if there is any
    misfit: Floats | None  # what that evidence says against the model
    memories: list[Memory]  # by twin, afterwards


class _Results(NamedTuple):
    """Filled in row by row."""

    beliefs: Floats
    predicted: Floats
    stuck: Floats
    reset: Flags


class Updated(NamedTuple):
    """Each is by row, but `memories`."""

    beliefs: Floats
    intervals: list[Interval]
    labels: Indices  # the last that counted
    reset: Flags  # the reading was impossible, and the belief became uniform
    misfit: Flags
    advice: list[int]  # empty without `advise`
    memories: list[Memory]


class Updater:
    def __init__(
        self, clock: Clock, dynamics: Dynamics, labels: Labels, emissions: Emissions | None
    ) -> None:
        self.clock, self.dynamics, self.labels, self.emissions = clock, dynamics, labels, emissions

    def update(self, twins: Twins, advise: Advise | None = None) -> Updated:
        """Twins in closed loop need `advise` to get from one of their readings to the next."""
        inputs, shape = self._weighed(twins), (len(twins.readings), twins.beliefs.shape[1])
        out = _Results(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape[0], bool))
        advice: list[int] = []
        if advise is None and shape[0] == len(twins.lengths) >= _FEW:
            self._across(twins, inputs, out)
        else:
            advice = self._along(twins, inputs, out, advise)

        labels, last = np.array(inputs.labels), np.array(inputs.last_labels)
        scores = self._fit_scores(twins, inputs, labels, last, out)
        if any(running := [each.running_for is not None for each in inputs.intervals]):
            labels = np.where(running, last, labels)
        misfit = scores.max(axis=1) > fit.ALARM
        return Updated(
            out.beliefs, inputs.intervals, labels, out.reset, misfit, advice, inputs.memories
        )

    def inputs(self, twins: Twins) -> FilterInputs:
        """Run the clock and the evidence alone, for twins whose actions depend on no belief."""
        inputs = self._weighed(twins)
        for _ in self._clocked(twins, inputs):
            pass
        return inputs

    def outcomes(self, belief: Floats, last_label: int) -> Floats:
        """Return `[action, label, next_state]`: the chance of each, one decision later."""
        dynamics, labels, joint = self.dynamics, self.labels, []
        for action in range(len(dynamics.chains)):
            interval = Interval(action, 1, True, 1)
            predicted = dynamics.predict(belief, interval)
            stuck = dynamics.stuck(belief, predicted, interval, labels.persistence)
            joint.append(predicted * labels.likelihoods(action, labels.every, last_label, stuck))
        return np.array(joint)

    def _weighed(self, twins: Twins) -> FilterInputs:
        """Begin the inputs with the evidence that depends on no action: all but labels."""
        readings, memories = twins.readings, list(map(replace, twins.memories))
        likelihoods = misfit = None
        if self.emissions is not None:
            nothing = [None] * len(self.emissions.features)
            features = [nothing if each.features is None else each.features for each in readings]
            values = np.array(features, dtype=np.float64)
            trial = _by_row(list(map(replace, memories)), twins.lengths)
            adjacent = [i.adjacent for i in map(self.clock.advance, trial, readings, repeat(False))]
            bounds = np.array([0, *accumulate(twins.lengths)])
            likelihoods, misfit, kept = self.emissions.weigh(
                Measurements(values, np.array(adjacent), bounds, [m.emissions for m in memories])
            )
            for memory, each in zip(memories, kept, strict=True):
                memory.emissions = each
        if given := [row for row, each in enumerate(readings) if each.likelihoods is not None]:
            if likelihoods is None:
                likelihoods = np.ones((len(readings), twins.beliefs.shape[1]))
            likelihoods[given] = [readings[row].likelihoods for row in given]
        return FilterInputs([], [], [], likelihoods, misfit, memories)

    def _clocked(self, twins: Twins, inputs: FilterInputs) -> Iterator[Memory]:
        """Finish the inputs a row at a time, since a row's advice may be the next one's action."""
        intervals, labels, last_labels, likelihoods, misfit, memories = inputs
        advance, closed_loop = self.clock.advance, twins.closed_loop
        for memory, reading in zip(_by_row(memories, twins.lengths), twins.readings, strict=True):
            interval = advance(memory, reading, closed_loop)
            last_labels.append(memory.label)
            if interval.running_for is None:
                memory.label = reading.label
                labels.append(reading.label)
            else:
                labels.append(NO_LABEL)
                for evidence, nothing in ((likelihoods, 1.0), (misfit, 0.0)):
                    if evidence is not None:
                        evidence[len(intervals)] = nothing
            intervals.append(interval)
            yield memory

    def _across(self, twins: Twins, inputs: FilterInputs, out: _Results) -> None:
        """Filter one reading of each twin, together for those whose intervals are alike."""
        for _ in self._clocked(twins, inputs):
            pass
        intervals, alike = inputs.intervals, defaultdict(list)
        for row, kind in enumerate(map(_BUT_THE_FRACTION, intervals)):
            alike[kind].append(row)
        labels, last = np.array(inputs.labels), np.array(inputs.last_labels)
        for rows in alike.values():
            interval = intervals[rows[0]]
            if len(rows) < _FEW:
                for row in rows:
                    both = inputs.labels[row], inputs.last_labels[row]
                    self._bayes(twins.beliefs[row], intervals[row], *both, inputs, row, out)
                continue
            if any(fractions := [intervals[row].fraction or 0.0 for row in rows]):
                interval = replace(interval, fraction=np.array(fractions)[:, None])
            at = np.array(rows)
            self._bayes(twins.beliefs[at], interval, labels[at], last[at], inputs, at, out)

    def _along(
        self, twins: Twins, inputs: FilterInputs, out: _Results, advise: Advise | None
    ) -> list[int]:
        """Filter row by row, and return the advice."""
        intervals, labels, last, likelihoods, *_ = inputs
        advice, priors, twin = [], iter(twins.beliefs), None
        for row, memory in enumerate(self._clocked(twins, inputs)):
            if memory is not twin:
                twin, belief = memory, next(priors)
            interval = intervals[row]
            belief = self._bayes(belief, interval, labels[row], last[row], inputs, row, out)
            if advise is not None:
                weights = None if likelihoods is None else likelihoods[row]
                advice.append(memory.advised(advise(memory, belief, interval, weights)))
        return advice

    def _bayes(
        self,
        priors: Floats,
        interval: Interval,
        label: Any,
        last: Any,
        inputs: FilterInputs,
        rows: int | Indices,
        out: _Results,
    ) -> Floats:
        """Filter one row, or several with one interval, into `out`. Also return the beliefs."""
        dynamics, stuck = self.dynamics, None
        out.predicted[rows] = predicted = dynamics.predict(priors, interval)
        if persistence := self.labels.persistence:
            out.stuck[rows] = stuck = dynamics.stuck(priors, predicted, interval, persistence)
        action = dynamics.idle if interval.ends_idle else interval.action
        likelihoods = self.labels.likelihoods(action, label, last, stuck)
        if inputs.likelihoods is not None:
            likelihoods = likelihoods * inputs.likelihoods[rows]
        posteriors, out.reset[rows] = correct(predicted, likelihoods)
        out.beliefs[rows] = posteriors
        return posteriors

    def _fit_scores(
        self,
        twins: Twins,
        inputs: FilterInputs,
        labels: Indices,
        last: Indices,
        out: _Results,
    ) -> Floats:
        """Return them by row, and leave each twin's last in its memory."""
        idle, memories = self.dynamics.idle, inputs.memories
        actions = np.array([idle if i.ends_idle else i.action for i in inputs.intervals])
        stuck = out.stuck if self.labels.persistence else None
        forecast = self.labels.forecast(out.predicted, actions, last, stuck)
        gains = fit.label_gains(forecast, labels, last)
        if inputs.misfit is not None:
            gains += inputs.misfit[:, None]
        before = np.frombuffer(b"".join([each.fit_scores for each in memories]), "<f4")
        scores = fit.cusum(before.reshape(len(memories), -1), gains, twins.lengths)
        final = scores if len(scores) == len(memories) else scores[np.cumsum(twins.lengths) - 1]
        packed = final.astype("<f4", order="C").view("V12").ravel().tolist()
        for memory, each in zip(memories, packed, strict=True):
            memory.fit_scores = each
        return scores


def _by_row(memories: list[Memory], lengths: Sequence[int]) -> Iterable[Memory]:
    if max(lengths) == 1:
        return memories
    return chain.from_iterable(map(repeat, memories, lengths))
