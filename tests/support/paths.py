"""Beliefs and likelihoods by summing over every path of states and labels, with no filter.

The rules are restated from the docs. Paths are never merged, so keep them to a few steps.
"""

import numpy as np
import scipy.stats


class Paths:
    """Of one twin, under each of `transitions[candidate, action, state, next_state]` at once."""

    def __init__(self, model, transitions=None):
        self.model = model
        self.transitions = model.transitions[None] if transitions is None else transitions
        self.states = np.arange(len(model.states))
        self.labels = np.full(len(self.states), -1)
        self.weights = np.tile(model.initial_belief, (len(self.transitions), 1))
        self.last, self.running = None, (None, 0)

    def _step(self, action, share):
        """Extend each path by every next state and label."""
        model, count = self.model, len(self.states)
        labels = np.arange(len(model.labels))
        path, state, label = (
            axis.ravel() for axis in np.meshgrid(np.arange(count), range(len(model.states)), labels)
        )
        before, last = self.states[path], self.labels[path]
        repeat = model.label_persistence * (before == state) * (last >= 0)
        chance = (1 - repeat) * model.confusion[action, state, label] + repeat * (label == last)
        weights = self.weights[:, path] * self.transitions[:, action, before, state] * chance
        if share < 1:  # the other paths do not take this step
            state, label = np.append(state, self.states), np.append(label, self.labels)
            weights = np.hstack([share * weights, (1 - share) * self.weights])
        self.states, self.labels, self.weights = state, label, weights

    def _steps_before(self, reading):
        """The actions of the steps since the last reading, or None if one is still in progress."""
        model, last = self.model, self.last
        action = model.actions.index(reading["applied_action"])
        if last is None:
            passed = 1
        elif "time" in reading:
            passed = (reading["time"] - last["time"]) / model.dt
        else:
            passed = reading["step"] - last["step"]
        idle = max(passed - 1, 0)
        so_far = passed + (self.running[1] if self.running[0] == action else 0)
        self.running = None, 0
        if action in model.durations:
            if so_far <= model.durations[action].mean - 0.5:  # the means are whole steps
                self.running = action, so_far
                return None
            idle = min(idle, max(so_far - model.durations[action].mean, 0))
        elif "step" in reading:
            return [(action, 1)] * passed
        return [
            (action, 1),
            *[(model.idle, 1)] * int(idle),
            *[(model.idle, idle % 1)] * (idle % 1 > 0),
        ]

    def _densities(self, reading):
        values, last, emissions = (
            np.array(reading["features"], float),
            self.last,
            self.model.emissions,
        )
        previous = np.full(len(values), np.nan)
        if last and "features" in last:
            unit = ("time", self.model.dt) if "time" in reading else ("step", 1)
            if (reading[unit[0]] - last[unit[0]]) / unit[1] < 1.5:
                previous = np.array(last["features"], float)
        channels = np.append(values, (values - previous)[emissions.differenced])
        seen = ~np.isnan(channels)
        return [
            scipy.stats.multivariate_normal.pdf(channels[seen], mean[seen], spread[seen][:, seen])
            if seen.any()
            else 1
            for mean, spread in zip(emissions.means, emissions.covariances, strict=True)
        ]

    def see(self, reading):
        """Take in an observation as it is posted, and return the first candidate's belief."""
        if (steps := self._steps_before(reading)) is not None:
            for action, share in steps:
                self._step(action, share)
            if reading.get("label") is not None:
                seen = self.labels == self.model.labels.index(reading["label"])
                self.states, self.labels = self.states[seen], self.labels[seen]
                self.weights = self.weights[:, seen]
            else:  # the classifier gave no label, so there is none to repeat
                self.labels = np.full(len(self.labels), -1)
            if "features" in reading or "likelihoods" in reading:
                weights = reading.get("likelihoods") or self._densities(reading)
                self.weights = self.weights * np.array(weights)[self.states]
        self.last = reading
        belief = np.bincount(self.states, self.weights[0])
        return belief / belief.sum()
