"""The default solver: point-based backups that rise from a true lower bound.

It starts from the policies that repeat one action for ever. Every later vector is the value of
a plan built from earlier ones, so each is a lower bound too. Beliefs are added where the policy
so far leads, from the initial and the uniform belief.
"""

import numpy as np

from twinmend.arrays import Floats, Indices, normalised
from twinmend.model.model import Model
from twinmend.policies.alpha import AlphaPolicy, best_vectors
from twinmend.solvers.backup import Backup
from twinmend.solvers.mdp import evaluate
from twinmend.solvers.options import Options

_MAX_BELIEFS = 400
_EVALUATION_SWEEPS = 50


def auto(model: Model, options: Options) -> AlphaPolicy:
    states = len(model.states)
    actions = np.arange(len(model.actions))
    vectors = np.array([evaluate(model, np.full(states, action)) for action in actions])
    beliefs = np.vstack([model.initial_belief, np.full(states, 1 / states), np.eye(states)])
    rounds, stopped_by = 0, "time_limit"
    while not options.expired():
        rounds += 1
        backup = Backup(model, beliefs)
        before = best_vectors(beliefs, vectors)[1]
        plans = backup(vectors)
        reached = backup.joint[np.arange(len(beliefs)), plans.actions]
        folded = _fold(backup, plans.actions, reached, plans.vectors)
        vectors = np.vstack([vectors, plans.vectors, folded])
        actions = np.concatenate([actions, plans.actions, plans.actions])
        best, after = best_vectors(beliefs, vectors)
        vectors, actions = vectors[np.unique(best)], actions[np.unique(best)]
        grown = _grow(beliefs, reached.reshape(-1, states))
        settled = (after - before).max() < options.precision * (1 - model.discount) / 10
        if settled and len(grown) == len(beliefs):
            stopped_by = "converged"
            break
        beliefs = grown
        options.progress(options.seconds() / options.time_limit)
    bound = model.reported(float((vectors @ model.initial_belief).max()))
    return AlphaPolicy(
        model=model,
        solver="auto",
        lower=None if model.in_costs else bound,
        upper=bound if model.in_costs else None,
        stopped_by=stopped_by,
        iterations=rounds,
        alpha_vectors=vectors,
        alpha_actions=actions,
    )


def _fold(backup: Backup, actions: Indices, reached: Floats, vectors: Floats) -> Floats:
    """Let the new plans continue with each other, which carries a gain many steps at once."""
    successors = best_vectors(reached.reshape(-1, reached.shape[2]), vectors)[0]
    for _ in range(_EVALUATION_SWEEPS):
        vectors = backup.values(actions, successors.reshape(reached.shape[:2]), vectors)
    return vectors


def _grow(beliefs: Floats, reached: Floats) -> Floats:
    """Add the reached beliefs that lie farthest from those already held."""
    candidates = normalised(reached[reached.sum(axis=1) > 0])
    roots = np.sqrt(candidates)
    closeness = (roots @ np.sqrt(beliefs).T).max(axis=1)
    added = []
    for _ in range(min(_MAX_BELIEFS - len(beliefs), 20)):
        farthest = closeness.argmin()
        if closeness[farthest] > 1 - 1e-6:
            break
        added.append(candidates[farthest])
        closeness = np.maximum(closeness, roots @ roots[farthest])
    return np.vstack([beliefs, *added])
