"""Long work gives way to live twins.

Python runs one thread at a time, so a busy thread slows every answer. While twins are posting, long
work therefore rests between short turns, and the longer the more of them post. While none is, it
runs at full speed.
"""

import asyncio
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Turns = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]

SHORT = 200  # observations or items: what may be handled in one go
_CROWDED_SECONDS = 0.1
_TURN_SECONDS = 0.001
_LONGEST_REST_SECONDS = 0.05
_STEPS_A_SECOND, _MOST_TURNS = 150, 6  # so many single steps make a rest one turn longer


class Pace:
    def __init__(self) -> None:
        self._turns = {heavy: _Turns() for heavy in (False, True)}
        # They store nothing, so the process need not wait for them, as it would for an executor.
        for turns in self._turns.values():
            threading.Thread(
                target=self._take_turns, args=[turns], name="long", daemon=True
            ).start()
        self._heard_at = -_CROWDED_SECONDS
        self._rate = 0.0  # single steps a second, lately

    def heard(self, count: int) -> None:
        """Note that a short request with so many observations has been served."""
        self._rate = self._rate_now() + (count == 1) / _CROWDED_SECONDS
        self._heard_at = time.monotonic()

    def _rate_now(self) -> float:
        return self._rate * math.exp((self._heard_at - time.monotonic()) / _CROWDED_SECONDS)

    def rest_after(self, worked: float) -> float:
        turns = min(self._rate_now() / _STEPS_A_SECOND, _MOST_TURNS)
        return min(turns * worked, _LONGEST_REST_SECONDS)

    @property
    def crowded(self) -> bool:
        return time.monotonic() - self._heard_at < _CROWDED_SECONDS

    async def run(self, work: Callable[..., _Item], *arguments: Any, heavy: bool = False) -> _Item:
        """Take a turn after all who wait. `heavy` ones may last seconds, and queue apart."""
        future: Future[_Item] = Future()
        self._turns[heavy].put((partial(work, *arguments), future))
        return await asyncio.wrap_future(future)

    def _take_turns(self, turns: _Turns) -> None:
        while True:
            self._take_turn(*turns.get())

    def _take_turn(self, work: Callable[[], Any], future: Future[Any]) -> None:
        if future.set_running_or_notify_cancel():
            began = time.thread_time()
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)
            self._rest(time.thread_time() - began)

    async def map(
        self, work: Callable[[Sequence[Any]], _Item], items: Sequence[Any], size: int
    ) -> list[_Item]:
        """Apply `work` to one slice of the items after another."""
        parts = (items[start : start + size] for start in range(0, len(items), size))
        return await self.run(lambda: [work(part) for part in self.paced(parts)])

    def paced(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """Rest now and then between items. Not for the event loop, nor for the writer."""
        began = time.thread_time()
        for item in items:
            yield item
            if self.crowded and (worked := time.thread_time() - began) > _TURN_SECONDS:
                self._rest(worked)
                began = time.thread_time()

    def _rest(self, worked: float) -> None:
        if self.crowded:
            time.sleep(self.rest_after(worked))
