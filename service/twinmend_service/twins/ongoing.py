"""Actions that take time, on a live twin.

As in the model, the belief stands still while one runs, and moves once at its end.
"""

import math

import msgspec

from twinmend.model.durations import Duration
from twinmend_service.storage.records import Record


class Timing(msgspec.Struct, frozen=True, gc=False):
    running_for: float | None  # steps so far, if it has not ended
    idle_steps: int = 0  # that have passed since it ended


def timing(
    duration: Duration, applied: int, last: Record | None, steps: float, finished: bool | None
) -> Timing:
    """An action ends when the twin says so or, if it says nothing, after its mean time."""
    continued = last is not None and last.applied == applied and last.running_for is not None
    so_far = steps + ((last.running_for or 0.0) if last is not None and continued else 0.0)
    if finished is not None:
        return Timing(None if finished else so_far)
    if so_far < duration.mean - 1e-9:
        return Timing(so_far)
    return Timing(None, max(math.floor(min(so_far - duration.mean, steps - 1) + 1e-9), 0))
