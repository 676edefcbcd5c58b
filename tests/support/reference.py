"""The reference twins, followed by a calibrated model without a server."""

import numpy as np

import twinmend
from twinmend.filtering.step import Steps, advance
from twinmend.testbed.episodes import BEST_FEATURES, FEATURES, Episode
from twinmend.testbed.twin import STEPS

ARX = twinmend.load_model("arx-twin")
POSTED = [FEATURES.index(name) for name in BEST_FEATURES]


class Follower:
    def __init__(self, pipeline, twins):
        self.model = twinmend.load_model(pipeline.document)
        self.classify = pipeline.new_classifier and pipeline.new_classifier()
        self.beliefs = np.tile(self.model.initial_belief, (twins, 1))
        self.labels, self.features = np.full(twins, -1), np.full((twins, len(POSTED)), np.nan)

    def see(self, actions, features):
        labels, likelihoods, emissions = self.labels, None, self.model.emissions
        if self.classify:
            labels = self.classify(features)
        else:
            channels = emissions.channels(features[:, POSTED], self.features)
            likelihoods = np.nan_to_num(emissions.likelihoods(channels), nan=1)
        step = Steps(self.beliefs, actions, labels, self.labels, likelihoods=likelihoods)
        self.beliefs, self.labels = advance(self.model, step).beliefs, labels
        self.features = features[:, POSTED]


def forward_accuracy(pipeline, twins, seed=7):
    episode, follower = Episode(ARX, twins, seed, "authors"), Follower(pipeline, twins)
    idle, counts = np.zeros(twins, dtype=int), np.zeros((4, 4))
    for _ in range(STEPS):
        follower.see(idle, episode.step(idle))
        np.add.at(counts, (episode.states, follower.beliefs.argmax(axis=1)), 1)
    return np.diag(counts) / counts.sum(axis=1)


def closed_loop(pipeline, twins, seed=7):
    """Return each twin's discounted return under random faults."""
    episode, follower = Episode(ARX, twins, seed), Follower(pipeline, twins)
    policy, returns = twinmend.solve(follower.model, precision=0.05), np.zeros(twins)
    for step in range(STEPS):
        actions = policy.choose(follower.beliefs, follower.labels).actions
        returns += ARX.discount**step * ARX.rewards[actions, episode.states]
        follower.see(actions, episode.step(actions))
    return returns
