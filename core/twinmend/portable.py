"""Functions that run both as plain Python and inside compiled loops.

A live twin calls them as they are, so the API process never imports numba. They use scalars and
loops only, and allocate nothing.
"""

from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

UNREGISTERED: list[Callable[..., Any]] = []  # `compiled.kernel` takes them from here


def portable(function: _Function) -> _Function:
    UNREGISTERED.append(function)
    return function
