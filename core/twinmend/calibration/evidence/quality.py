"""What solvers and the simulator are to take a reading to be worth, from held-out rows.

They draw readings independently. Real errors come in runs, so where τ rows are worth one
independent row, only one reading in τ says anything.
"""

from typing import NamedTuple

import numpy as np

from twinmend.arrays import Floats, Indices, normalised
from twinmend.calibration.evidence.statistics import correlation_time
from twinmend.evidence.kinds import kinds_of
from twinmend.evidence.verdict import Verdict

ASSUMED_DETECTION = 0.8  # of the readings that say anything, in a fault that was never seen

_MAX_KINDS = 8  # beside one for each state
_INDEPENDENT = 1.2


class Quality(NamedTuple):
    kinds: Floats  # [state, kind of reading]
    confusion: Floats  # [state, likeliest state], by one reading
    correlation_time: float  # τ


def measured_quality(logs: Floats, states: Indices, verdict: Verdict) -> Quality:
    """In `states`, hidden faults' rows are nominal."""
    size, logs = len(verdict.hidden), np.where(verdict.hidden, -1e3, logs)
    codes = kinds_of(logs, _MAX_KINDS if verdict.has_known else 0)
    kinds = np.union1d(codes, np.flatnonzero(~verdict.hidden))
    counts = np.zeros((size, len(kinds)))
    np.add.at(counts, (states, np.searchsorted(kinds, codes)), 1)
    quality = normalised(counts + 1 / len(kinds))
    quality[verdict.hidden] = healthy = quality[verdict.nominal]
    for state in np.flatnonzero(verdict.unknown):
        quality[state] = (1 - ASSUMED_DETECTION) * healthy + ASSUMED_DETECTION * (kinds == state)
    wrong = (logs.argmax(axis=1) != states) * 1.0
    usual = np.bincount(states, wrong, size) / np.maximum(counts.sum(axis=1), 1)
    [time] = correlation_time((wrong - usual[states])[:, None]).tolist()
    confusion = quality @ np.eye(size)[kinds % size]
    if time < _INDEPENDENT:
        return Quality(quality, confusion, 1.0)
    return Quality(np.column_stack([quality / time, np.full(size, 1 - 1 / time)]), confusion, time)
