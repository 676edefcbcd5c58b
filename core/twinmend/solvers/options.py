"""What a caller may ask of any solver."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from twinmend.errors import InputError, shown
from twinmend.execution import Progress, unreported

PRECISION = 0.01
TIME_LIMIT = 10.0


@dataclass
class Options:
    precision: float = PRECISION
    time_limit: float = TIME_LIMIT  # seconds
    seed: int = 0
    progress: Progress = unreported
    started: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        for name, value in (("precision", self.precision), ("time_limit", self.time_limit)):
            if not 0 < value < math.inf:
                raise InputError(f"{name}: expected a number above 0, got {shown(value)}")

    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Loading and compiling code does not count against the time limit."""
        began = time.perf_counter()
        yield
        self.started += time.perf_counter() - began

    def expired(self) -> bool:
        return self.seconds() >= self.time_limit
