"""The price of a needless repair at which a policy acts from a given belief.

For health and one fault, the policy "repair from that belief on" is evaluated on a grid. Its value
is linear in the price, so one solve gives the price at which waiting and repairing tie there.
"""

import numpy as np

from twinmend.arrays import Floats, normalised

_GRID = np.linspace(-14, 14, 281)  # log odds of the fault, from the threshold's


def needless_repair(
    baseline: Floats, repair: float, quality: Floats, discount: float, threshold: float
) -> float:
    """Take `[healthy, faulty]` rows. Idle steps earn 1 and −1, and a needed repair earns 0."""
    chances = 1 / (1 + np.exp(-_GRID) * (1 - threshold) / threshold)
    beliefs, rows = np.column_stack([1 - chances, chances]), np.arange(len(chances))[:, None]
    repairing = baseline * [[1], [1 - repair]] + [[0, 0], [repair, 0]]
    moves = np.zeros((2, len(chances), len(chances)))
    for into, transitions in zip(moves, (baseline, repairing), strict=True):
        joint = (beliefs @ transitions)[:, None] * quality.T
        places = np.interp(normalised(joint)[..., 1], chances, rows[:, 0])
        below = np.minimum(places.astype(int), len(chances) - 2)
        np.add.at(into, (rows, below), joint.sum(axis=2) * (below + 1 - places))
        np.add.at(into, (rows, below + 1), joint.sum(axis=2) * (places - below))
    # [action, belief, fixed part or part in the price]
    rewards = np.stack([beliefs @ [[1, 0], [-1, 0]], beliefs @ [[0, -1], [0, 0]]])
    at = len(chances) // 2
    policy = (rows[:, 0] > at).astype(int), rows[:, 0]
    values = np.linalg.solve(np.eye(len(chances)) - discount * moves[policy], rewards[policy])
    waiting, acting = rewards[:, at] + discount * moves[:, at] @ values
    return float((acting[0] - waiting[0]) / max(waiting[1] - acting[1], 1e-9))
