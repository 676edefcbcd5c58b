"""Compilation with numba. It is slow to import, so modules that use this are imported late."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from twinmend.portable import UNREGISTERED

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without numba's runtime no array is reference counted, which costs more than a small loop does.
# In return, compiled code gets every array from its caller.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile a function at its first call, and cache it on disk. It may call `portable` ones."""
    while UNREGISTERED:
        register_jitable(forceinline=True, **_OPTIONS)(UNREGISTERED.pop())
    # numba checks only the function's own file for changes, not those of what it calls.
    function.__qualname__ += f"-{_digest(function)}"
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to keep a cache
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def _digest(function: Callable[..., Any]) -> str:
    """Hash the files of this package's functions that `function` calls, directly or not."""
    seen, waiting = {function}, [function]
    while waiting:
        caller = waiting.pop()
        named = inspect.getclosurevars(caller)
        for value in (*named.globals.values(), *named.nonlocals.values()):
            callee = getattr(value, "py_func", value)
            if not inspect.isfunction(callee) or callee in seen:
                continue
            if callee.__module__.startswith("twinmend."):
                seen.add(callee)
                waiting.append(callee)
    files = sorted({each.__code__.co_filename for each in seen})
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()[:8]
