"""The evidence of many twins' features, weighed at once.

Some evidence depends on the action before a reading, and in closed loop that may be the advice on
the reading before. So the actions are first guessed. Where a guess proves wrong, that twin's rows
are weighed again from there, a few at a time.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from twinmend.arrays import Flags
from twinmend.evidence.emissions import Emissions, Kept, Measurements, Weighed
from twinmend.evidence.explanation import Channel
from twinmend.filtering.readings import Twins

_AHEAD = 32  # rows


class Weighing:
    def __init__(self, emissions: Emissions, twins: Twins, adjacent: Flags, acted: Flags) -> None:
        nothing = [None] * len(emissions.features)
        self._emissions = emissions
        self._given = Measurements(
            emissions.as_array(
                [nothing if r.features is None else r.features for r in twins.readings]
            ),
            adjacent,
            acted,
            np.array([0, *accumulate(twins.lengths)]),
            [memory.emissions for memory in twins.memories],
        )
        self.weighed = emissions.weigh(self._given)
        self.memories = list(self.weighed.memories)
        self._revised: dict[int, tuple[Weighed, int]] = {}  # by row: what has it, and where
        self._twin, self._rows = -1, range(0)  # that were weighed together last…
        self._before: Kept = None  # …from this memory

    def confirm(self, twin: int, row: int, acted: bool) -> None:
        """Give each row's real action, in order, before its evidence is used."""
        given = self._given
        if twin != self._twin:
            self._twin, self._before = twin, given.memories[twin]
            self._rows = range(*given.bounds[twin : twin + 2])
        if row in self._rows and acted == given.acted[row]:
            return
        if row > self._rows.start:
            self._before = self._weigh(slice(self._rows.start, row)).memories[0]
        self._rows = range(row, min(row + _AHEAD, given.bounds[twin + 1]))
        rows = slice(row, self._rows.stop)
        given.acted[rows] = acted
        again = self._weigh(rows)
        self.weighed.likelihoods[rows], self.weighed.misfit[rows] = again.likelihoods, again.misfit
        self.memories[twin] = again.memories[0]
        self._revised |= {each: (again, each - row) for each in self._rows}

    def _weigh(self, rows: slice) -> Weighed:
        given, bounds = self._given, np.array([0, rows.stop - rows.start])
        own = given.values[rows], given.adjacent[rows], given.acted[rows]
        return self._emissions.weigh(Measurements(*own, bounds, [self._before]))

    def explain(self, rows: Sequence[int]) -> list[list[Channel]]:
        found = self.weighed.explain(rows)
        for place, row in enumerate(rows):
            if row in self._revised:
                [found[place]] = self._revised[row][0].explain([self._revised[row][1]])
        return found
