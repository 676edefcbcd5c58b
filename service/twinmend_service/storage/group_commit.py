"""Group commit: whatever arrives during one write shares the next."""

import asyncio
from collections.abc import Callable, Sized
from functools import partial
from typing import Any, Generic, TypeVar

from sqlalchemy import Connection

from twinmend_service.storage.store import Store, settle

_Request = TypeVar("_Request", bound=Sized)
_Waiter = tuple[_Request, asyncio.Future[Any]]

LATER = object()
"""In place of a request's result: there was no room for it, so it is first in the next group."""

# A write costs about as much for one sender as for ten. So after a crowded one, the next waits
# for company. Light traffic never waits.
_CROWD, _LINGER_SECONDS = 2, 0.001


class GroupCommit(Generic[_Request]):
    """Hands waiting requests to `apply` on the writer thread, which returns a result for each.

    One group is written at a time, so none ever builds on a write that may still fail.
    """

    def __init__(
        self, store: Store, apply: Callable[[Connection, list[_Request]], list[Any]]
    ) -> None:
        self._store = store
        self._apply = apply
        self._loop = asyncio.get_running_loop()
        self._waiters: list[_Waiter[_Request]] = []
        self._busy = False
        self.waiting = 0  # the sum of the sizes of the requests

    def submit(self, request: _Request) -> asyncio.Future[Any]:
        """The future is done once the request is committed. Cancelling it drops what waits."""
        future = self._loop.create_future()
        self._waiters.append((request, future))
        self.waiting += len(request)
        if not self._busy:
            self._busy = True
            self._loop.call_soon(self._flush)  # after the other requests that have been read
        return future

    def _flush(self) -> None:
        waiters = [waiter for waiter in self._waiters if not waiter[1].done()]
        self._waiters, self.waiting, self._busy = [], 0, bool(waiters)
        if requests := [request for request, _ in waiters]:
            self._store.submit(
                lambda connection: self._apply(connection, requests), partial(self._finish, waiters)
            )

    def _finish(
        self, waiters: list[_Waiter[_Request]], results: list[Any], error: Exception | None
    ) -> None:
        later = []
        for waiter, result in zip(waiters, results or [None] * len(waiters), strict=True):
            if result is LATER:
                later.append(waiter)
                self.waiting += len(waiter[0])
            else:
                settle(waiter[1], result, error)
        self._waiters[:0] = later
        if later or len(waiters) >= _CROWD:
            self._loop.call_later(_LINGER_SECONDS, self._flush)
        elif self._waiters:
            self._loop.call_soon(self._flush)
        else:
            self._busy = False
