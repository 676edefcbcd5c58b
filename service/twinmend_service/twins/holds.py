"""Which twins long requests are working on, or waiting for."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


class Holds:
    """Requests that share a twin go in the order of their arrival. Any thread may look."""

    def __init__(self) -> None:
        self._last: dict[str, asyncio.Future[None]] = {}  # by twin, its last request's release
        self.observations = 0  # in those requests

    def __contains__(self, twin: object) -> bool:
        return twin in self._last

    @asynccontextmanager
    async def taken(self, twins: frozenset[str], observations: int) -> AsyncIterator[None]:
        earlier = {self._last[twin] for twin in twins & self._last.keys()}
        released: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._last.update(dict.fromkeys(twins, released))
        self.observations += observations

        def release(_: object = None) -> None:
            for twin in twins:
                if self._last[twin] is released:
                    del self._last[twin]
            released.set_result(None)

        try:
            if earlier:
                await asyncio.wait(earlier)
            yield
        finally:
            self.observations -= observations
            if all(each.done() for each in earlier):
                release()
            else:  # it has left the queue, and those behind it must still wait for those before
                asyncio.gather(*earlier).add_done_callback(release)
