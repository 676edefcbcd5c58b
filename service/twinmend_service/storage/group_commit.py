"""Group commit: whatever arrives during one write shares the next."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, TypeVar

from sqlalchemy import Connection

from twinmend_service.errors import OverloadedError
from twinmend_service.storage.store import Store, settle

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Waiter = tuple[asyncio.Future[list[_Result]], slice]

# A write costs about as much for one sender as for ten. So after a crowded one, the next waits
# for company. Light traffic never waits.
_CROWD, _LINGER_SECONDS = 2, 0.001


class GroupCommit(Generic[_Item, _Result]):
    """Hands waiting items to `apply` on the writer thread, which returns a result for each.

    One group is written at a time, so none ever builds on a write that may still fail.
    """

    def __init__(
        self,
        store: Store,
        apply: Callable[[Connection, list[_Item]], list[_Result]],
        max_waiting: int,
    ) -> None:
        self._store = store
        self._apply = apply
        self._max_waiting = max_waiting
        self._loop = asyncio.get_running_loop()
        self._items: list[_Item] = []
        self._waiters: list[_Waiter[_Result]] = []
        self._busy = False

    @property
    def waiting(self) -> int:
        return len(self._items)

    def submit(self, items: Sequence[_Item]) -> asyncio.Future[list[_Result]]:
        """Queue items, in order. The future is done once they are committed."""
        start = len(self._items)
        if start and start + len(items) > self._max_waiting:
            raise OverloadedError(f"{start:,} observations are already waiting to be stored")
        future: asyncio.Future[list[_Result]] = self._loop.create_future()
        self._items.extend(items)
        self._waiters.append((future, slice(start, len(self._items))))
        if not self._busy:
            self._busy = True
            self._loop.call_soon(self._flush)  # after the other requests that have been read
        return future

    def _flush(self) -> None:
        items, waiters = self._items, self._waiters
        self._items, self._waiters = [], []
        self._busy = bool(waiters)
        if waiters:
            self._store.submit(
                lambda connection: self._apply(connection, items), partial(self._finish, waiters)
            )

    def _finish(
        self, waiters: list[_Waiter[_Result]], results: list[_Result], error: Exception | None
    ) -> None:
        for future, share in waiters:
            settle(future, None if error else results[share], error)
        if len(waiters) >= _CROWD:
            self._loop.call_later(_LINGER_SECONDS, self._flush)
        elif self._waiters:
            self._loop.call_soon(self._flush)
        else:
            self._busy = False
