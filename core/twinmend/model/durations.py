"""How long an action takes, which makes the model semi-Markov. Times here are in steps.

While an action runs, the state is held and earns that action's reward. At its end comes one
transition and one label. A fixed or empirical time earns the reward once a step, so one step is
an ordinary action. An exponential time earns it continuously, so a mean of one step for every
action is the continuous-time embedding.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.errors import InputError, shown
from twinmend.names import Names, suggestion

KINDS = ("fixed", "exponential", "empirical")
_SHORTEST, _LONGEST = 0.01, 1e12  # steps


@dataclass(frozen=True)
class Duration:
    times: tuple[float, ...]  # equally likely; or the mean alone, if exponential
    exponential: bool = False

    @property
    def mean(self) -> float:
        return math.fsum(self.times) / len(self.times)

    def discount(self, per_step: float) -> float:
        """The expected discount over the whole action."""
        if self.exponential:
            return 1 / (1 - math.log(per_step) * self.mean)
        return float(np.mean(per_step ** np.array(self.times)))

    def discounted_steps(self, per_step: float) -> float:
        """What a reward of 1 a step is worth over the whole action."""
        if per_step == 1:
            return self.mean
        return self.annuity(per_step) * (1 - self.discount(per_step))

    def annuity(self, per_step: float) -> float:
        """What a reward of 1 a step is worth if it goes on for ever, earned in this way."""
        return -1 / math.log(per_step) if self.exponential else 1 / (1 - per_step)


def read_durations(value: Any, actions: Names, dt: float) -> dict[int, Duration]:
    return {
        action: _duration(given, f"durations, action {shown(actions[action])}", dt)
        for action, given in sorted(fields.entries(value, "durations", actions).items())
    }


def _duration(given: Any, where: str, dt: float) -> Duration:
    if not isinstance(given, Mapping):
        given = {"empirical" if fields.is_list(given) else "fixed": given}
    for key in given:
        if key not in KINDS:
            raise InputError(f"{where}: unknown kind {shown(key)}; {suggestion(str(key), KINDS)}")
    if len(given) != 1:
        raise InputError(f"{where}: give one of {', '.join(KINDS)}")
    [(kind, seconds)] = given.items()
    if kind == "empirical" and not (fields.is_list(seconds) and len(seconds)):
        raise InputError(f"{where}: expected a list of measured seconds, got {shown(seconds)}")
    checked = [
        fields.within(each, where, _SHORTEST * dt, _LONGEST * dt)
        for each in (seconds if kind == "empirical" else [seconds])
    ]
    return Duration(tuple(round(each / dt, 9) for each in checked), kind == "exponential")
