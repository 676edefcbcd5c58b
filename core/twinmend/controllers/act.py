"""The one call that asks any controller for its action."""

from twinmend.arrays import Floats
from twinmend.controllers import rule as kinds
from twinmend.controllers.labels import k_step, raw_label
from twinmend.controllers.learned import greedy, nearest_cell, preferences
from twinmend.controllers.rule import Rule, first_largest
from twinmend.controllers.topsis import topsis
from twinmend.controllers.vectors import best_vector
from twinmend.portable import portable


@portable
def act(
    rule: Rule,
    memory: Floats,
    belief: Floats,
    label: int,
    seen: int,
    state: int,
    steps: float,
    scratch: Floats,
) -> int:
    """Return the next action, and update the controller's memory.

    `seen` is the state that the label stands for, or `NO_READING`. `state` is the true one, which
    only `mdp` may depend on. `steps` have passed since the last call.
    """
    if rule.kind == kinds.ALPHA_VECTORS:
        return best_vector(rule, memory, belief, label, scratch)
    if rule.kind == kinds.KNOWN_STATE:
        return int(rule.actions[state])
    if rule.kind == kinds.LIKELIEST_STATE:
        return int(rule.actions[first_largest(belief, len(belief))])
    if rule.kind == kinds.GRID:
        return greedy(rule.table, nearest_cell(belief, int(rule.settings[0]), scratch))
    if rule.kind == kinds.SOFTMAX:
        return preferences(rule.table, belief, scratch)
    if rule.kind == kinds.RAW_LABEL:
        return raw_label(rule, seen)
    if rule.kind == kinds.K_STEP:
        return k_step(rule, memory, seen, steps)
    return topsis(rule, memory, seen, steps, scratch)
