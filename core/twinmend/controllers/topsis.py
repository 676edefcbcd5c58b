"""The paper's multi-criteria baseline, by the textbook TOPSIS method.

An exponential average of the labels gives each regime a weight. From those, five interventions
are scored on five criteria, and the one closest to the ideal is chosen.
"""

import math

from twinmend.arrays import Floats, Indices, first_largest
from twinmend.controllers.dwell import dwell_steps, dwelling
from twinmend.controllers.rule import NO_READING, Kind, Percept, Rule, make_rule
from twinmend.errors import InputError
from twinmend.model.model import Model
from twinmend.portable import portable

STATES = ("Nominal", "SensorNoisy", "DynamicsOff", "Drift")
ACTIONS = ("NoAction", "DwSensorA", "DwSensorB", "IncFilter", "ReidentPlant", "BiasCorrect")

_WEIGHTS = (0.35, 0.25, 0.15, 0.10, 0.15)  # KPI, module and drift gains, stability, cost
_STABILITY = (-0.08, -0.08, -0.05, -0.15, -0.12)
_COST = (-0.10, -0.10, -0.15, -0.40, -0.25)
_SMOOTHING = 0.3
_IDLE_ABOVE = 0.75
_AVERAGE = 2  # where it begins in the memory, after the dwell's
_TO_BEST, _TO_WORST = 25, 30  # in the scratch space, after the scores


def fits(model: Model) -> bool:
    return model.states == STATES and model.actions == ACTIONS


def topsis_rule(model: Model, _mdp_actions: Indices, dwell: float | None) -> Rule:
    if not fits(model):
        raise InputError(
            "`topsis` scores criteria that were written for the case study, so it needs the "
            "states and actions of arx-twin, in their order"
        )
    memory = [0, 0, *model.initial_belief]
    return make_rule(
        topsis, settings=[dwell_steps(dwell, model.dt)], memory=memory, scratch_size=35
    )


@portable
def topsis(rule: Rule, memory: Floats, percept: Percept, scratch: Floats) -> int:
    seen = percept.seen
    if seen != NO_READING:
        for state in range(4):
            memory[_AVERAGE + state] *= 1 - _SMOOTHING
        memory[_AVERAGE + seen] += _SMOOTHING
    desired = 0
    if memory[_AVERAGE] <= _IDLE_ABOVE:
        _score(memory, scratch)
        desired = 1 + _closest_to_ideal(scratch)
    return dwelling(memory, desired, percept.steps, rule.settings[0])


@portable
def _score(memory: Floats, scores: Floats) -> None:
    """Fill `scores[5 * criterion + intervention]`."""
    unwell = 1 - memory[_AVERAGE]
    noisy, off, drift = memory[_AVERAGE + 1], memory[_AVERAGE + 2], memory[_AVERAGE + 3]
    noise, bias = noisy * noisy, (drift + 0.5 * off) * (drift + 0.3 * off)
    kpi_gain = (1.2 * noise, 0.6 * noise, noise, off * off, bias)
    module_gain = (1.2 * noise, 0.6 * noise, noise * noisy, off * off, bias)
    drift_gain = (1.1 * noisy, 0.7 * noisy, 0.6 * noisy, 0.4 * off, drift + 0.2 * noisy)
    for action in range(5):
        scores[action] = unwell * kpi_gain[action]
        scores[5 + action] = module_gain[action]
        scores[10 + action] = drift * drift_gain[action]
        scores[15 + action] = _STABILITY[action]
        scores[20 + action] = _COST[action]


@portable
def _closest_to_ideal(scratch: Floats) -> int:
    for index in range(_TO_BEST, _TO_WORST + 5):
        scratch[index] = 0.0
    for criterion in range(5):
        squares, best, worst = 0.0, -math.inf, math.inf
        for action in range(5):
            score = scratch[5 * criterion + action]
            squares, best, worst = squares + score * score, max(best, score), min(worst, score)
        if squares > 1e-300:
            weight = _WEIGHTS[criterion] ** 2 / squares
            for action in range(5):
                score = scratch[5 * criterion + action]
                scratch[_TO_BEST + action] += weight * (best - score) ** 2
                scratch[_TO_WORST + action] += weight * (score - worst) ** 2
    for action in range(5):
        to_worst = math.sqrt(scratch[_TO_WORST + action])
        scratch[action] = to_worst / (to_worst + math.sqrt(scratch[_TO_BEST + action]))
    return first_largest(scratch, 5)


TOPSIS = Kind(topsis, topsis_rule, options=("dwell",), heuristic=True, by_default=fits)
