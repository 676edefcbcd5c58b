"""Which twins long requests are working on, or waiting for."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple


class _Hold(NamedTuple):
    twins: frozenset[str]
    released: asyncio.Future[None]


class Holds:
    """Requests that share a twin go in the order of their arrival. Any thread may look."""

    def __init__(self) -> None:
        self._holds: tuple[_Hold, ...] = ()
        self.observations = 0  # in those requests

    def __contains__(self, twin: object) -> bool:
        return bool(self._holds) and any(twin in hold.twins for hold in self._holds)

    @asynccontextmanager
    async def taken(self, twins: frozenset[str], observations: int) -> AsyncIterator[None]:
        earlier = [each.released for each in self._holds if not each.twins.isdisjoint(twins)]
        hold = _Hold(twins, asyncio.get_running_loop().create_future())
        self._holds += (hold,)
        self.observations += observations
        try:
            if earlier:
                await asyncio.wait(earlier)
            yield
        finally:
            self._holds = tuple(each for each in self._holds if each is not hold)
            self.observations -= observations
            hold.released.set_result(None)
