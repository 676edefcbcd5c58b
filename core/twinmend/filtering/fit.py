"""Whether a model still explains a twin's labels.

Three rival forecasts bet against the model's: that labels are more erratic than it says, that
they are more uniform in time (a stuck classifier), and that they repeat more. Each keeps a CUSUM
of its log likelihood ratio. If the model is right, a sum passes h less than once in e^h steps.
"""

import numpy as np

from twinmend.arrays import Floats, Indices

RIVALS = 3
ALARM = 16.0
_CAP = 24.0  # so that the flag clears soon after the trouble does
_SHOCK = 9.0  # the most that one reading adds: it takes two impossible ones to raise the flag
_POWERS = np.array([0.6, 2.0])[:, None, None]
_REPEAT = 0.3
_RECOVERY = 0.1  # a step, after features that no state explains


def label_scores(scores: Floats, forecast: Floats, labels: Indices, previous: Indices) -> Floats:
    """Advance `scores[row, rival]`, given the model's `forecast[row, label]` and what came."""
    rows = np.arange(len(labels))
    expected = np.maximum(forecast[rows, labels], 1e-30)
    ratios = np.empty((RIVALS, len(labels)))
    ratios[:2] = expected ** (_POWERS[:, 0] - 1) / (forecast**_POWERS).sum(axis=2)
    ratios[2] = 1 - _REPEAT + _REPEAT * (labels == previous) / expected
    ratios[2, previous < 0] = 1
    return _advanced(scores, np.log(ratios).T)


def feature_scores(scores: Floats, glitches: Floats) -> Floats:
    """For features, only readings that are absurd in every state count against the model."""
    return _advanced(scores, np.where(glitches[:, None], _SHOCK, -_RECOVERY))


def _advanced(scores: Floats, gains: Floats) -> Floats:
    return np.minimum(np.maximum(scores + np.minimum(gains, _SHOCK), 0), _CAP)
