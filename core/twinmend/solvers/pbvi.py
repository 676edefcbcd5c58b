"""Point-based value iteration, as the paper runs it.

It backs up a fixed set of beliefs, starting from the fully observed values, until the action at
every belief has stood still for `patience` sweeps or the budget is spent. The start lies above
the optimum and the backup is no contraction, so its values are estimates, not bounds.
"""

import itertools

import numpy as np

from twinmend.arrays import Floats
from twinmend.model.model import Model
from twinmend.policies.alpha import AlphaPolicy, best_vectors
from twinmend.seeding import generator
from twinmend.solvers.backup import Backup
from twinmend.solvers.mdp import solve_mdp
from twinmend.solvers.options import Options

BELIEFS = 200
SWEEPS = 500
PATIENCE = 50


def belief_set(states: int, size: int, seed: int) -> Floats:
    """Return the corners, the centroid, edge and face centres as far as they fit, then random."""
    centres = itertools.chain.from_iterable(
        itertools.combinations(range(states), count) for count in (2, 3) if count < states
    )
    points = [*np.eye(states), np.full(states, 1 / states)]
    for members in itertools.islice(centres, max(size - len(points), 0)):
        points.append(np.bincount(members, minlength=states) / len(members))
    drawn = generator(seed, "pbvi").dirichlet(np.ones(states), max(size - len(points), 0))
    return np.vstack([points, drawn])


def pbvi(
    model: Model, options: Options, *, sweeps: int = SWEEPS, patience: int = PATIENCE
) -> AlphaPolicy:
    beliefs = belief_set(len(model.states), BELIEFS, options.seed)
    backup = Backup(model, beliefs)
    vectors = solve_mdp(model).values[None]
    actions = np.full(len(beliefs), -1)
    residuals: list[float] = []
    stable, stopped_by = 0, "iteration_limit"
    for sweep in range(sweeps):
        plans = backup(vectors)
        change = np.vecdot(beliefs, plans.vectors) - best_vectors(beliefs, vectors)[1]
        residuals.append(float(np.abs(change).max()))
        stable = stable + 1 if np.array_equal(plans.actions, actions) else 0
        actions = plans.actions
        distinct = list({row.tobytes(): index for index, row in enumerate(plans.vectors)}.values())
        vectors = plans.vectors[distinct]
        options.progress(sweep / sweeps)
        if stable >= patience or options.expired():
            stopped_by = "policy_stable" if stable >= patience else "time_limit"
            break
    return AlphaPolicy(
        model=model,
        solver="pbvi",
        stopped_by=stopped_by,
        iterations=len(residuals),
        trace={"residual": residuals},
        alpha_vectors=vectors,
        alpha_actions=actions[distinct],
    )
