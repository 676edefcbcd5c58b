"""Many twins that step together through the updater, without a server."""

import numpy as np

from twinmend.filtering.readings import Memory, Reading, Twins


class Fleet:
    def __init__(self, model, twins):
        self.model, self.memories = model, [Memory()] * twins
        self.beliefs, self.labels = np.tile(model.initial_belief, (twins, 1)), np.full(twins, -1)

    def see(self, actions, labels, *features):
        steps = [(self.memories[0].step or 0) + 1] * len(labels)
        readings = list(map(Reading, steps, labels.tolist(), actions.tolist(), *features))
        twins = Twins(self.beliefs, self.memories, readings, [1] * len(readings))
        updated = self.model.updater.update(twins)
        self.beliefs, self.memories, self.labels = updated.beliefs, updated.memories, updated.labels
        return updated
