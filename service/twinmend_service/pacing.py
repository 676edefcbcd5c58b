"""Long work gives way to live twins.

Python runs one thread at a time, so a busy thread slows every answer. While twins are posting, long
work therefore rests between short turns. While none is, it runs at full speed.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

_Item = TypeVar("_Item")

SHORT = 200  # observations or items: what may be handled in one go
_CROWDED_SECONDS = 0.1
_TURN_SECONDS = 0.001
_REST, _LONGEST_REST_SECONDS = 3, 0.02  # the first is in turns


class Pace:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "long")
        self._heard_at = -_CROWDED_SECONDS

    def heard(self) -> None:
        """Note that a live twin has posted."""
        self._heard_at = time.monotonic()

    @property
    def crowded(self) -> bool:
        return time.monotonic() - self._heard_at < _CROWDED_SECONDS

    async def run(self, work: Callable[..., _Item], *arguments: Any) -> _Item:
        """Take a turn on the thread for long work, after all who were waiting for one."""

        def turn() -> _Item:
            began = time.perf_counter()
            result = work(*arguments)
            self._rest(time.perf_counter() - began)
            return result

        return await asyncio.get_running_loop().run_in_executor(self._thread, turn)

    async def map(
        self, work: Callable[[Sequence[Any]], _Item], items: Sequence[Any], size: int
    ) -> list[_Item]:
        """Apply `work` to one slice of the items after another."""
        parts = (items[start : start + size] for start in range(0, len(items), size))
        return await self.run(lambda: [work(part) for part in self.paced(parts)])

    def paced(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """Rest now and then between items. Not for the event loop, nor for the writer."""
        began = time.perf_counter()
        for item in items:
            yield item
            if (worked := time.perf_counter() - began) > _TURN_SECONDS:
                self._rest(worked)
                began = time.perf_counter()

    def _rest(self, worked: float) -> None:
        if self.crowded:
            time.sleep(min(_REST * worked, _LONGEST_REST_SECONDS))

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
