"""pomdp-solve's `.alpha` format: for each vector, a line with its action and one with its values.

Actions count from 0. Values are always to be maximised, so those of a model in costs are negated.
"""

import numpy as np

from twinmend import fields
from twinmend.arrays import Floats, Indices, frozen
from twinmend.errors import InputError
from twinmend.model.model import Model
from twinmend.policies.alpha import AlphaPolicy
from twinmend.policies.policy import Policy

_SLACK = 0.1  # of the range of rewards, for solvers that stopped short of convergence


def write_alpha(policy: Policy) -> str:
    if not isinstance(policy, AlphaPolicy):
        raise InputError("the policy is not one set of alpha vectors; export it as JSON")
    rows = zip(policy.alpha_actions.tolist(), policy.alpha_vectors.tolist(), strict=True)
    return "".join(f"{action}\n{' '.join(map(repr, vector))}\n\n" for action, vector in rows)


def read_alpha(content: str, model: Model) -> AlphaPolicy:
    stripped = (line.partition("#")[0].split() for line in content.split("\n"))
    lines = [(number, words) for number, words in enumerate(stripped, 1) if words]
    if not lines:
        raise InputError("the file holds no vectors")
    actions, vectors = [], []
    for position, (number, words) in enumerate(lines):
        where, expected = f"line {number}", len(model.states) if position % 2 else 1
        if len(words) != expected:
            what = (
                f"a value for each of the model's {expected} states"
                if position % 2
                else "an action"
            )
            raise InputError(f"{where}: expected {what}, got {len(words)} words")
        if position % 2:
            vectors.append([fields.within(word, where, -1e100, 1e100) for word in words])
        else:
            actions.append(fields.whole(words[0], f"{where}, action", 0, len(model.actions) - 1))
    if len(actions) > len(vectors):
        raise InputError(f"line {lines[-1][0]}: the last action has no values")
    alpha_vectors, alpha_actions = frozen(np.array(vectors)), frozen(np.array(actions))
    _check_plausible(alpha_vectors, alpha_actions, model)
    return AlphaPolicy(
        model=model, solver="imported", alpha_vectors=alpha_vectors, alpha_actions=alpha_actions
    )


def _check_plausible(vectors: Floats, actions: Indices, model: Model) -> None:
    """The file does not name its model, so see whether this model could have produced it.

    A vector is its action's reward plus a discounted mixture of vectors. So none lies above what
    the highest values allow, and the highest at a known state is no less than the lowest allow.
    """
    slack = _SLACK * np.ptp(model.rewards) + 1e-6 * np.abs(vectors).max()
    ceiling, floor = model.look_ahead(vectors.max(axis=0)), model.look_ahead(vectors.min(axis=0))
    too_high = (vectors > ceiling[actions] + slack).any()
    if too_high or (vectors.max(axis=0) < floor.min(axis=0) - slack).any():
        raise InputError("the vectors do not fit this model's rewards; they were made for another")
