"""Logic without input or output, so that it is written once for the sync and async clients.

A flow is a generator. It yields a request to have it sent, or a number of seconds to pause,
and gets the response back. `operation` turns a flow into a plain or an async method, according
to the object that it is called on.
"""

import asyncio
import functools
import threading
import time
from collections.abc import Callable, Coroutine, Generator
from contextlib import closing, nullcontext
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload

import httpx

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

Flow = Generator[httpx.Request | float, Any, _Result]


class Blocking:
    """Runs flows in the calling thread. With `_lock`, they take turns."""

    _http: httpx.Client
    _lock: "threading.Lock | None" = None

    def _run(self, flow: Flow[_Result]) -> _Result:
        with self._lock or nullcontext(), closing(flow):
            try:
                effect = next(flow)
                while True:
                    try:
                        if isinstance(effect, httpx.Request):
                            answer = self._http.send(effect)
                        else:
                            answer = None
                            time.sleep(effect)
                    except httpx.RequestError as error:
                        effect = flow.throw(error)
                    else:
                        effect = flow.send(answer)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]


class Awaiting:
    """Runs flows on the event loop. With `_lock`, they take turns."""

    _http: httpx.AsyncClient
    _lock: asyncio.Lock | None = None

    async def _run(self, flow: Flow[_Result]) -> _Result:
        async with self._lock or nullcontext():
            with closing(flow):
                try:
                    effect = next(flow)
                    while True:
                        try:
                            if isinstance(effect, httpx.Request):
                                answer = await self._http.send(effect)
                            else:
                                answer = None
                                await asyncio.sleep(effect)
                        except httpx.RequestError as error:
                            effect = flow.throw(error)
                        else:
                            effect = flow.send(answer)
                except StopIteration as end:
                    return end.value  # type: ignore[no-any-return]


class operation(Generic[_Arguments, _Result]):  # noqa: N801 - a decorator, like `property`
    def __init__(self, flow: Callable[Concatenate[Any, _Arguments], Flow[_Result]]) -> None:
        @functools.wraps(flow)
        def blocking(owner: Blocking, /, *args: Any, **kwargs: Any) -> _Result:
            return owner._run(flow(owner, *args, **kwargs))

        @functools.wraps(flow)
        async def awaiting(owner: Awaiting, /, *args: Any, **kwargs: Any) -> _Result:
            return await owner._run(flow(owner, *args, **kwargs))

        self._blocking, self._awaiting = blocking, awaiting

    @overload
    def __get__(self, owner: Blocking, kind: type) -> Callable[_Arguments, _Result]: ...
    @overload
    def __get__(
        self, owner: Awaiting, kind: type
    ) -> Callable[_Arguments, Coroutine[Any, Any, _Result]]: ...
    @overload
    def __get__(self, owner: None, kind: type) -> Callable[..., Any]: ...
    def __get__(self, owner: object, kind: type) -> Any:
        method: Any = self._awaiting if issubclass(kind, Awaiting) else self._blocking
        return method.__get__(owner, kind)
