"""The intervals between a log's rows."""

from dataclasses import dataclass

import numpy as np

from twinmend.arrays import Indices
from twinmend.logs.clocks import WallClock
from twinmend.logs.notation import Kind, Notation
from twinmend.tables.moments import SECOND, in_words
from twinmend.times import as_datetime, rfc3339

_GAP = 10  # times the interval that nine in ten stay within
_NEAR = 0.02


@dataclass(frozen=True)
class Spacing:
    """In seconds."""

    usual: float = 1.0
    max_gap: float = np.inf  # beyond which an interval is a gap
    even: bool = True  # nearly all are whole multiples of the usual one

    @classmethod
    def of(cls, intervals: Indices) -> "Spacing":
        """Lost rows only lengthen intervals, so the usual one is among the shorter."""
        seconds = intervals[intervals > 0] / SECOND
        if not len(seconds):
            return cls()
        short, long = np.quantile(seconds, [0.25, 0.9], method="nearest")
        near = seconds[(seconds > short / 1.5) & (seconds < 1.5 * short)]
        usual = float(np.quantile(near, 0.5, method="nearest"))
        if np.mean(near == usual) < 0.5:
            usual = _rounded(usual)
        steps = seconds[seconds <= _GAP * long] / usual
        even = np.mean(np.abs(steps - np.maximum(steps.round(), 1)) < 0.15) >= 0.8
        return cls(usual, _GAP * float(long), bool(even))


def _rounded(seconds: float) -> float:
    """What a jittering logger was probably set to."""
    for unit in (86_400, 3600, 60, 1):
        if abs((whole := round(seconds / unit) * unit) - seconds) <= _NEAR * seconds:
            return float(whole)
    return float(f"{seconds:.2g}")


@dataclass(frozen=True)
class Timeline:
    notation: Notation
    clock: WallClock
    spacing: Spacing

    @property
    def kind(self) -> Kind:
        return self.notation.kind

    def in_words(self, seconds: float) -> str:
        if self.kind == "cycle":
            return f"{self.shown(round(seconds * SECOND))} cycle(s)"
        return in_words(seconds)

    def shown(self, time: int) -> str:
        """In ISO form, and on the clock that the log was written by."""
        if self.kind in ("count", "cycle"):
            return f"{time / (self.notation.unit or SECOND):.12g}"
        if self.kind == "clock":
            minutes, rest = divmod(time, 60 * SECOND)
            seconds = f"{rest / SECOND:09.6f}".rstrip("0").rstrip(".")
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds}"
        if self.kind == "utc":
            return rfc3339(time)
        return as_datetime(self.clock.local(time)).replace(tzinfo=None).isoformat(" ")
