"""What the clock and the evidence make of readings, ready for Bayes' rule.

While an action is in progress, readings do not count.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, repeat
from typing import Self

import numpy as np
from msgspec.structs import replace

from twinmend.arrays import Floats
from twinmend.evidence.emissions import Emissions, Measurements
from twinmend.evidence.labels import NO_LABEL
from twinmend.filtering.clock import Clock, Interval
from twinmend.filtering.readings import Memory, Twins


class FilterInputs:
    """Each is by row, but `memories`. The lists grow as `clocked` goes through the rows."""

    def __init__(self, twins: Twins, clock: Clock, emissions: Emissions | None) -> None:
        self.twins, self._clock = twins, clock
        self.memories = list(map(replace, twins.memories))  # by twin: copies, which move on
        self.intervals: list[Interval] = []
        self.labels: list[int] = []  # that count
        self.last_labels: list[int] = []
        self.likelihoods: Floats | None = None  # of evidence other than labels, if there is any
        self.misfit: Floats | None = None  # what that evidence says against the model
        if emissions is not None:
            self._weigh(emissions)
        readings = twins.readings
        if given := [row for row, each in enumerate(readings) if each.likelihoods is not None]:
            if self.likelihoods is None:
                self.likelihoods = np.ones((len(readings), twins.beliefs.shape[1]))
            self.likelihoods[given] = [readings[row].likelihoods for row in given]

    def _weigh(self, emissions: Emissions) -> None:
        """Features depend on no action, so all are weighed at once, after a trial of the clock."""
        twins, nothing = self.twins, [None] * len(emissions.features)
        trial = _by_row(list(map(replace, self.memories)), twins.lengths)
        measurements = Measurements(
            emissions.as_array(
                [nothing if r.features is None else r.features for r in twins.readings]
            ),
            np.array([i.adjacent for i in map(self._clock.advance, trial, twins.readings)]),
            np.array([0, *accumulate(twins.lengths)]),
            [memory.emissions for memory in self.memories],
        )
        self.likelihoods, self.misfit, kept = emissions.weigh(measurements)
        for memory, each in zip(self.memories, kept, strict=True):
            memory.emissions = each

    def clocked(self) -> Iterator[Memory]:
        """Yield the twin's memory after each row, since its advice may be the next row's action."""
        twins, advance, closed_loop = self.twins, self._clock.advance, self.twins.closed_loop
        for memory, reading in zip(
            _by_row(self.memories, twins.lengths), twins.readings, strict=True
        ):
            interval = advance(memory, reading, closed_loop)
            self.last_labels.append(memory.label)
            if interval.running_for is None:
                memory.label = reading.label
                self.labels.append(reading.label)
            else:
                self.labels.append(NO_LABEL)
                for evidence, nothing in ((self.likelihoods, 1.0), (self.misfit, 0.0)):
                    if evidence is not None:
                        evidence[len(self.intervals)] = nothing
            self.intervals.append(interval)
            yield memory

    def complete(self) -> Self:
        """Go through all the rows, for twins whose actions depend on no belief."""
        for _ in self.clocked():
            pass
        return self


def _by_row(memories: list[Memory], lengths: Sequence[int]) -> Iterable[Memory]:
    return memories if max(lengths) == 1 else chain.from_iterable(map(repeat, memories, lengths))
