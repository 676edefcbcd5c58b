"""Label errors that come in runs.

While the state stays the same, the last label is repeated with probability κ; otherwise a label is
drawn afresh. So in each state a share of the predicted belief is bound to see the last label again.
"""

import numpy as np

from twinmend.arrays import Floats, Indices

NO_LABEL = -1


def bound_share(
    priors: Floats, predicted: Floats, staying: Floats, persistence: float, steps: Floats
) -> Floats:
    """Return that share by row and state. `staying` is the chance of no change in one step."""
    bound = priors * (persistence * staying) ** steps[:, None]
    share: Floats = np.minimum(bound / np.where(predicted > 0, predicted, 1), 1)
    return share


def label_chances(confusion: Floats, share: Floats, previous: Indices) -> Floats:
    """Return `[row, state, label]` from a `confusion` of that shape and each row's last label."""
    share = np.where(previous[:, None] == NO_LABEL, 0.0, share)[:, :, None]
    repeated = np.arange(confusion.shape[2]) == previous[:, None, None]
    chances: Floats = (1 - share) * confusion + share * repeated
    return chances
