"""The compiled loop that runs a controller over trajectories."""

from typing import NamedTuple

from numpy.random import Generator

from twinmend.arrays import Floats, Indices
from twinmend.compiled import kernel
from twinmend.controllers.act import act
from twinmend.controllers.rule import NO_READING, Percept, Rule
from twinmend.filtering.loops import copy
from twinmend.portable import portable
from twinmend.simulation import tally as at
from twinmend.simulation.tally import Tally
from twinmend.simulation.world import World, draw, draw_sojourn, move, update


class RunSetup(NamedTuple):
    assumed: World  # what the controller's filter takes the world to be
    start: Floats  # the initial belief, from which the first state is drawn too
    best_actions: Indices  # [state], for a known state
    times: Floats  # at which curves are sampled, in steps; the last is the horizon
    weights: Floats  # the discount at those times


class Workspace(NamedTuple):
    belief: Floats
    memory: Floats
    scratch: Floats
    spare: Floats


@portable
def _sample(tally: Tally, trajectory: int, time: int, state: int, earned: float) -> None:
    tally.occupancy[time, state] += 1
    tally.mean_curve[time] += earned
    if trajectory < len(tally.curves):
        tally.curves[trajectory, time] = earned


@portable
def _trace(row: Floats, now: float, state: int, label: int, action: int, belief: Floats) -> None:
    row[at.TIME], row[at.STATE], row[at.LABEL], row[at.ACTION] = now, state, label, action
    for index in range(len(belief)):
        row[at.BELIEF + index] = belief[index]


@portable
def _trajectory(
    world: World,
    setup: RunSetup,
    rule: Rule,
    rng: Generator,
    space: Workspace,
    tally: Tally,
    n: int,
) -> None:
    belief, memory = space.belief, space.memory
    copy(setup.start, belief)
    copy(rule.memory, memory)
    state, previous, label = draw(rng, setup.start), -1, NO_READING
    now = sojourn = earned = nominal = mismatched = 0.0
    weight, onset, time, event = 1.0, -1.0, 0, 0
    while True:
        seen = NO_READING if label == NO_READING else int(world.state_of_label[label])
        action = act(rule, memory, Percept(belief, label, seen, state, sojourn), space.scratch)
        if event < len(tally.trace):
            _trace(tally.trace[event], now, state, label, action, belief)
            event += 1
        if state != previous:
            onset = -1.0 if state == world.nominal else now
            tally.faults[at.ONSETS, state] += 1
        fitting = action == setup.best_actions[state]
        if fitting and onset >= 0:
            tally.faults[at.ANSWERED, state] += 1
            tally.faults[at.DELAY, state] += now - onset
            onset = -1.0

        left = world.horizon - now
        sojourn, decay = draw_sojourn(world, rng, state, action, left)
        worth = world.rewards[action, state] * world.annuities[action]
        while time < len(setup.times) and (setup.times[time] < now + sojourn or sojourn >= left):
            _sample(tally, n, time, state, earned + worth * (weight - setup.weights[time]))
            time += 1
        earned += worth * weight * (1 - decay)
        nominal += sojourn if state == world.nominal else 0.0
        mismatched += 0.0 if fitting else sojourn
        if sojourn >= left:
            break
        now += sojourn
        weight = weight * decay if weight > 1e-200 else 0.0  # subnormal numbers are slow
        previous, last_label = state, label
        state, label = move(world, rng, state, action, label)
        if rule.uses_belief or event < len(tally.trace):
            update(setup.assumed, belief, action, label, last_label, sojourn, space.spare)
    tally.totals[at.RETURN, n] = earned
    tally.totals[at.NOMINAL, n] = nominal / world.horizon
    tally.totals[at.MISMATCH, n] = mismatched / world.horizon


@kernel
def run(
    world: World, setup: RunSetup, rule: Rule, rng: Generator, space: Workspace, tally: Tally
) -> None:
    for trajectory in range(tally.totals.shape[1]):
        _trajectory(world, setup, rule, rng, space, tally, trajectory)
