"""Gradient boosting of the multinomial log loss, with one tree a round for all the states.

scikit-learn grows the trees. Its own boosting grows one for each state, which with twenty faults
takes twenty times as long to fit, and to evaluate at each live step.
"""

from typing import Any

import numpy as np

from twinmend.arrays import Floats, Indices, normalised
from twinmend.calibration.drafting import rounded
from twinmend.evidence.trees import Trees

_ROUNDS, _RATE = 60, 0.2
_ROWS = 3000  # that a tree is grown on, and never more than half
_LEAF_ROWS = 15
_DAMPING, _LARGEST_STEP = 3.0, 4.0  # of Newton's step in a leaf
_MANY_STATES = 5


def boosted(summaries: Floats, truth: Indices, states: int, rng: np.random.Generator) -> Trees:
    """Fit `summaries[row, measure, feature]`. The leaves add up to log odds less the prior's."""
    from sklearn.tree import DecisionTreeRegressor

    # Random thresholds are drawn between the extremes, which this brings in.
    inputs = np.arcsinh(summaries.reshape(len(truth), -1)).astype(np.float32)
    counts = np.bincount(truth, minlength=states)
    scores, seen = np.tile(np.log(counts + 1e-9), (len(truth), 1)), np.count_nonzero(counts)
    many, grown = seen >= _MANY_STATES, []
    for _ in range(_ROUNDS):
        rows = rng.choice(len(truth), min(len(truth) // 2 + 1, _ROWS), replace=False)
        chances = normalised(np.exp(scores[rows] - scores[rows].max(axis=1, keepdims=True)))
        gradients = np.eye(states)[truth[rows]] - chances
        tree = DecisionTreeRegressor(
            splitter="random" if many else "best",
            max_depth=7 if many else 4,
            min_samples_leaf=_LEAF_ROWS,
            max_features=0.3 if many else "sqrt",
            random_state=int(rng.integers(2**31)),
        ).fit(inputs[rows], gradients[:, counts > 0][:, int(seen == 2) :], check_input=False)
        leaves, sums = tree.apply(inputs, False), np.zeros((2, tree.tree_.node_count, states))
        np.add.at(sums[0], leaves[rows], gradients)
        np.add.at(sums[1], leaves[rows], chances * (1 - chances))
        steps = np.clip(sums[0] / (sums[1] + _DAMPING), -_LARGEST_STEP, _LARGEST_STEP)
        values = (_RATE * (1 - 1 / seen) * steps).round(3) + 0.0
        scores += values[leaves]
        grown.append((tree.tree_, values))
    return _as_numbers(grown, summaries.shape[2])


def _as_numbers(grown: list[tuple[Any, Floats]], features: int) -> Trees:
    """Lay each tree out breadth first, so that a node's children are side by side."""
    roots, inputs, thresholds, children, leaves = ([] for _ in range(5))  # type: ignore[var-annotated]
    importances = np.zeros(features)
    for tree, values in grown:
        roots.append(root := len(children))
        left, right = tree.children_left, tree.children_right
        queue, errors = [0], tree.impurity * tree.n_node_samples
        for node in queue:
            if inner := left[node] >= 0:
                gain = errors[node] - errors[left[node]] - errors[right[node]]
                importances[tree.feature[node] % features] += max(gain, 0)
            else:
                leaves.append(values[node])
            children.append(root + len(queue) if inner else len(children))
            inputs.append(tree.feature[node] * inner)
            thresholds.append(np.sinh(tree.threshold[node]) * inner + 0.0)
            queue += [left[node], right[node]] if inner else []
    return Trees(
        np.array(roots),
        np.array(inputs),
        np.array(rounded(np.array(thresholds), 5)),
        np.array(children),
        np.array(leaves),
        normalised(importances).round(4),
    )
