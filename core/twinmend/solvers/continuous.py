"""The paper's continuous-time embedding, and the closed forms that it allows.

With rates Q = (T − I) / dt, discount rate ρ = −ln γ / dt and reward rates c = R / dt, the
values of a policy for a known state solve (ρI − Q) V = c, and the return expected up to time t
is J(t) = b (I − exp((Q − ρI) t)) V.
"""

import math

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.errors import InputError
from twinmend.filtering.chain import Chain
from twinmend.model.model import Model


def discount_rate(model: Model) -> float:
    if model.discount == 0:
        raise InputError("a discount of 0 has no counterpart in continuous time")
    return -math.log(model.discount) / model.dt


def continuous_values(model: Model, actions: Indices) -> Floats:
    """Return the values, as rewards, of taking `actions[state]` in each state for ever."""
    states = np.arange(len(model.states))
    identity = np.eye(len(states))
    rates = (model.transitions[actions, states] - identity) / model.dt
    reward_rates = model.rewards[actions, states] / model.dt
    return np.linalg.solve(discount_rate(model) * identity - rates, reward_rates).astype(np.float64)


def expected_return(model: Model, actions: Indices, times: Floats) -> Floats:
    """Return J(t) from the initial belief at each of `times`, in seconds."""
    chain = Chain(model.transitions[actions, np.arange(len(model.states))])
    occupancy = np.array(
        [chain.flow(model.initial_belief, int(x), x % 1) for x in times / model.dt]
    )
    values = continuous_values(model, actions)
    remaining: Floats = np.exp(-discount_rate(model) * times) * (occupancy @ values)
    return model.initial_belief @ values - remaining


def stationary_distribution(transitions: Floats) -> Floats:
    """Return the distribution that a chain leaves unchanged; of several, the most even."""
    size = len(transitions)
    system = np.vstack([transitions.T - np.eye(size), np.ones(size)])
    stationary: Floats = np.linalg.lstsq(system, np.eye(size + 1)[-1])[0]
    return stationary
