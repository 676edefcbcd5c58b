"""The reference twins, followed by a calibrated model without a server."""

import numpy as np

import twinmend
from tests.support.fleet import Fleet
from twinmend.testbed.episodes import BEST_FEATURES, FEATURES, Episode
from twinmend.testbed.twin import STEPS

ARX = twinmend.load_model("arx-twin")
POSTED = [FEATURES.index(name) for name in BEST_FEATURES]


class Follower(Fleet):
    def __init__(self, pipeline, twins):
        super().__init__(twinmend.load_model(pipeline.document), twins)
        self.classify = pipeline.new_classifier and pipeline.new_classifier()

    def see(self, actions, features):
        if self.classify:
            return super().see(actions, self.classify(features))
        return super().see(actions, np.full(len(actions), -1), features[:, POSTED])


def forward_accuracy(pipeline, twins, seed=7):
    episode, follower = Episode(ARX, twins, seed, "authors"), Follower(pipeline, twins)
    idle, counts = np.zeros(twins, dtype=int), np.zeros((4, 4))
    for _ in range(STEPS):
        follower.see(idle, episode.step(idle))
        np.add.at(counts, (episode.states, follower.beliefs.argmax(axis=1)), 1)
    return np.diag(counts) / counts.sum(axis=1)


def closed_loop(pipeline, twins, seed=7, steps=STEPS):
    """Return each twin's discounted return under random faults."""
    episode, follower = Episode(ARX, twins, seed), Follower(pipeline, twins)
    policy, returns = twinmend.solve(follower.model, precision=0.05), np.zeros(twins)
    for step in range(steps):
        actions = policy.choose(follower.beliefs, follower.labels).actions
        returns += ARX.discount**step * ARX.rewards[actions, episode.states]
        follower.see(actions, episode.step(actions))
    return returns
