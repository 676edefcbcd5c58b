"""Keeps each twin's history within its limit, a slice at a time between other writes."""

import asyncio
import logging
from collections import deque

from sqlalchemy import Connection

from twinmend_service.errors import StoreUnavailableError
from twinmend_service.storage import history, records
from twinmend_service.storage.store import Store
from twinmend_service.storage.twins import Chunk

log = logging.getLogger(__name__)

_CHUNKS_A_SLICE = 400
_CHUNKS_A_STATEMENT = 20  # what starting on another twin costs, counted in chunks
_PAUSE_SECONDS = 1.0


class Retention:
    """Readers hide expired records at once; this frees their space soon after."""

    def __init__(self, store: Store, keep: int) -> None:
        self.keep = keep
        self._store = store
        self._stride = max(keep // 20, 1)
        self._due: deque[int] = deque()  # keys of twins to look at; any thread may add one
        self._waiting: set[int] = set()

    def sealed(self, chunk: Chunk) -> None:
        """Note that records moved to `history`."""
        expired = chunk.sealed - self.keep
        before = expired - records.count(chunk.records)
        # Waiting for a twentieth of the limit to expire makes the deletes few and large.
        if expired > 0 and expired // self._stride != before // self._stride:
            self.look_at(chunk.twin)

    def look_at(self, key: int) -> None:
        if key not in self._waiting:
            self._waiting.add(key)
            self._due.append(key)

    async def work(self) -> None:
        """Run until cancelled, beginning with what an earlier run or a higher limit left."""
        caught_up = False
        while True:
            try:
                if not caught_up:
                    for key in await self._store.read(history.overdue, self.keep):
                        self.look_at(key)
                    caught_up = True
                while self._due:
                    await self._store.write(self._trim_a_slice)
            except StoreUnavailableError:
                caught_up = False
            except Exception:
                log.exception("could not trim history")
                caught_up = False
            await asyncio.sleep(_PAUSE_SECONDS)

    def _trim_a_slice(self, connection: Connection) -> None:
        budget = _CHUNKS_A_SLICE
        while self._due and budget > 0:
            key = self._due.popleft()
            self._waiting.discard(key)
            trimmed = history.trim(connection, key, self.keep, budget)
            if trimmed == budget:
                self.look_at(key)
            budget -= trimmed + _CHUNKS_A_STATEMENT
