"""Forward filtering of a log, block after block. A row's belief uses nothing that comes later."""

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.calibration.log import Rows
from twinmend.model.durations import HELD
from twinmend.model.model import Model


class Tracker:
    def __init__(self, model: Model, start: Floats) -> None:
        self._model, self._start = model, start
        self._transitions = np.array(model.transitions)
        self._belief = np.array(start)
        self._running = (-1, 0.0)  # an action with a duration, and its steps so far

    def evidence(self, rows: Rows, previous: Rows, actions: Indices) -> Floats:
        model = self._model
        if model.emissions is not None and rows.features.size:
            channels = model.emissions.channels(rows.features, previous.features)
            return np.nan_to_num(model.emissions.likelihoods(channels), nan=1.0)
        return np.where(rows.label[:, None] < 0, 1.0, model.confusion[actions, :, rows.label])

    def advance(self, rows: Rows, previous: Rows, actions: Indices) -> tuple[Floats, Indices]:
        """Return the beliefs, and the actions with `HELD` for those still in progress."""
        from twinmend.filtering.sequence import forward

        known = (rows.label >= 0) & (previous.label >= 0)
        repeats = np.where(known, rows.label == previous.label, -1)
        evidence = np.ascontiguousarray(self.evidence(rows, previous, actions))
        actions = self._timed(rows, actions) if self._model.durations else actions
        beliefs = np.tile(self._start, (len(actions), 1))
        kappa = self._model.label_persistence
        forward(
            self._transitions, kappa, actions, evidence, repeats, rows.starts, self._belief, beliefs
        )
        return beliefs, actions

    def _timed(self, rows: Rows, actions: Indices) -> Indices:
        timed = actions.copy()
        for row, action in enumerate(actions.tolist()):
            running, steps = self._running
            steps = steps + 1 if action == running and not rows.starts[row] else 1
            duration = self._model.durations.get(action)
            unfinished = duration is not None and steps < duration.mean - 1e-9
            self._running = (action, steps) if unfinished else (-1, 0.0)
            timed[row] = HELD if unfinished else action
        return timed
