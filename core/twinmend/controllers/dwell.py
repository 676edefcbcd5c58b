"""The baselines' guard against chattering: an action is kept for a while after a switch."""

from twinmend.arrays import Floats
from twinmend.portable import portable

_DWELL_STEPS = 25  # the paper's 0.5 s

# The first two numbers of the controller's memory.
_ACTION, _SINCE_SWITCH = 0, 1


def dwell_steps(seconds: float | None, dt: float) -> float:
    return _DWELL_STEPS if seconds is None else seconds / dt


@portable
def dwelling(memory: Floats, desired: int, steps: float, dwell: float) -> int:
    """Return the action in force, `steps` after the last call. It starts as just switched to."""
    memory[_SINCE_SWITCH] += steps
    if desired != memory[_ACTION] and memory[_SINCE_SWITCH] >= dwell - 1e-9:
        memory[_ACTION] = desired
        memory[_SINCE_SWITCH] = 0.0
    return int(memory[_ACTION])
