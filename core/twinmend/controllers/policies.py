"""Policies as controllers. A test holds each rule equal to its policy's `choose`."""

from twinmend.arrays import Floats, first_largest
from twinmend.controllers.rule import Percept, Rule, make_rule
from twinmend.controllers.vectors import best_vector, vectors_rule
from twinmend.errors import InputError
from twinmend.policies.alpha import AlphaPolicy
from twinmend.policies.approximators import greedy, nearest_cell, preferences
from twinmend.policies.by_label import LabelPolicy
from twinmend.policies.by_state import StatePolicy
from twinmend.policies.learned import GridPolicy, SoftmaxPolicy
from twinmend.policies.policy import Policy
from twinmend.portable import portable


def policy_rule(policy: Policy) -> Rule:
    match policy:
        case AlphaPolicy():
            return vectors_rule(policy.alpha_vectors[None], policy.alpha_actions)
        case LabelPolicy():
            return vectors_rule(policy.alpha_vectors, policy.alpha_actions)
        case StatePolicy():
            return make_rule(_likeliest_state, uses_belief=True, actions=policy.state_actions)
        case GridPolicy(grid_values=table, resolution=resolution):
            size = len(policy.model.states)
            return make_rule(
                _grid, uses_belief=True, table=table, settings=[resolution], scratch_size=size
            )
        case SoftmaxPolicy(weights=table):
            return make_rule(_softmax, uses_belief=True, table=table, scratch_size=sum(table.shape))
    raise InputError("a policy for a finite horizon cannot be simulated")


@portable
def _likeliest_state(rule: Rule, memory: Floats, percept: Percept, scratch: Floats) -> int:
    return int(rule.actions[first_largest(percept.belief, len(percept.belief))])


@portable
def _grid(rule: Rule, memory: Floats, percept: Percept, scratch: Floats) -> int:
    return greedy(rule.table, nearest_cell(percept.belief, int(rule.settings[0]), scratch))


@portable
def _softmax(rule: Rule, memory: Floats, percept: Percept, scratch: Floats) -> int:
    return preferences(rule.table, percept.belief, scratch)


POLICY_ACTS = (best_vector, _likeliest_state, _grid, _softmax)
