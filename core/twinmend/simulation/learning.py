"""The compiled episodes of the two learners. They see rewards and beliefs, never the state."""

import math

from numpy.random import Generator

from twinmend.arrays import Floats
from twinmend.compiled import kernel
from twinmend.policies.approximators import greedy, nearest_cell, preferences
from twinmend.portable import portable
from twinmend.simulation.world import World, draw, draw_sojourn, move, update

_BASELINE_DECAY = 0.99


@portable
def _begin(rng: Generator, starts: Floats, belief: Floats) -> int:
    state = draw(rng, starts)
    for other in range(len(belief)):
        belief[other] = other == state
    return state


@kernel
def q_learning(
    world: World,
    rng: Generator,
    starts: Floats,
    table: Floats,
    resolution: int,
    rate: float,
    exploration: Floats,
    space: Floats,
    returns: Floats,
) -> None:
    """Run an episode for each entry of `returns`, updating `table[cell, action]`."""
    belief, scratch = space[2], space[3]
    for episode in range(len(returns)):
        state, label = _begin(rng, starts, belief), -1
        cell = nearest_cell(belief, resolution, scratch)
        left, weight = world.horizon, 1.0
        while left > 0:
            action = greedy(table, cell)
            if rng.random() < exploration[episode]:
                action = int(rng.random() * table.shape[1])
            sojourn, decay = draw_sojourn(world, rng, state, action, left)
            reward = world.rewards[action, state] * world.annuities[action] * (1 - decay)
            following = cell  # if the episode is cut short first, nothing more is seen
            if sojourn < left or sojourn == 1:
                last_label = label
                state, label = move(world, rng, state, action, label)
                update(world, belief, action, label, last_label, sojourn, space)
                following = nearest_cell(belief, resolution, scratch)
            target = reward + decay * table[following, greedy(table, following)]
            table[cell, action] += rate * (target - table[cell, action])
            returns[episode] += weight * reward
            cell, left, weight = following, left - sojourn, weight * decay


@portable
def _sample_action(rng: Generator, weights: Floats, belief: Floats, scratch: Floats) -> int:
    """Draw from the softmax, leaving its chances and then the features in `scratch`."""
    actions = len(weights)
    highest, total = scratch[preferences(weights, belief, scratch)], 0.0
    for action in range(actions):
        scratch[action] = math.exp(scratch[action] - highest)
        total += scratch[action]
    for action in range(actions):
        scratch[action] /= total
    return draw(rng, scratch[:actions])


@kernel
def reinforce(
    world: World,
    rng: Generator,
    starts: Floats,
    weights: Floats,
    rate: float,
    baseline: float,
    space: Floats,
    scratch: Floats,
    sums: Floats,
    returns: Floats,
) -> float:
    """Run an episode for each entry of `returns`, and return the running mean return.

    The gradient is Σ_t (G_t − baseline) ∇log π_t, with G_t the reward still to come. Summing the
    scores in `sums[0]` and weighing that sum by each reward in `sums[1]` gives it in one pass.
    Under `per_step` the baseline is discounted as G_t is: over hundreds of steps, the paper's flat
    one adds so much noise that the policy often collapses.
    """
    actions, features = weights.shape
    belief = space[2]
    for episode in range(len(returns)):
        state, label = _begin(rng, starts, belief), -1
        left, weight = world.horizon, 1.0
        while left > 0:
            taken = _sample_action(rng, weights, belief, scratch)
            sojourn, decay = draw_sojourn(world, rng, state, taken, left)
            reward = weight * world.rewards[taken, state] * world.annuities[taken] * (1 - decay)
            expected = baseline if world.per_event else weight * baseline
            for action in range(actions):
                surprise = (action == taken) - scratch[action]
                for feature in range(features):
                    score = surprise * scratch[actions + feature]
                    sums[0, action, feature] += score
                    sums[1, action, feature] += reward * sums[0, action, feature] - expected * score
            returns[episode] += reward
            if sojourn < left:
                last_label = label
                state, label = move(world, rng, state, taken, label)
                update(world, belief, taken, label, last_label, sojourn, space)
            left, weight = left - sojourn, weight * decay
        baseline += (1 - _BASELINE_DECAY) * (returns[episode] - baseline)
        for action in range(actions):
            for feature in range(features):
                weights[action, feature] += rate * sums[1, action, feature]
                sums[0, action, feature] = sums[1, action, feature] = 0.0
    return baseline
