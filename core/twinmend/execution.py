"""Where chunks of work run.

A chunk is a function and its arguments, with its own seed among them, so its result does not
depend on where or when it runs.
"""

import itertools
import multiprocessing
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

_Result = TypeVar("_Result")

Chunk = Callable[[], _Result]
Progress = Callable[[float], None]
"""Told what share of the work is done, from 0 to 1."""

_WORTH_PROCESSES = 3.0  # seconds of work ahead, since starting a process takes about one


def unreported(_share: float) -> None:
    """The `Progress` of a caller that does not listen."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """Report a stage's progress as the stretch from `start` to `end` of the whole."""
    return lambda share: progress(start + share * (end - start))


class Executor(Protocol):
    def run(self, chunks: Sequence[Chunk[_Result]]) -> Iterator[_Result]:
        """Yield the chunks' results in order, holding only a few at a time."""


class Inline:
    """Runs chunks in the calling thread."""

    def run(self, chunks: Sequence[Chunk[_Result]]) -> Iterator[_Result]:
        return (chunk() for chunk in chunks)


INLINE = Inline()


class Processes:
    """Runs chunks in child processes, which it starts only for work that outlasts `worth`."""

    def __init__(self, workers: int, worth: float = _WORTH_PROCESSES) -> None:
        self._workers = workers
        self._worth = worth
        self._pool: ProcessPoolExecutor | None = None

    def run(self, chunks: Sequence[Chunk[_Result]]) -> Iterator[_Result]:
        done, spent = 0, 0.0
        while self._pool is None and done < len(chunks):
            began = time.perf_counter()
            result = chunks[done]()
            # The first chunk may have compiled, which spares the workers that but says little.
            spent += time.perf_counter() - began if done else 0.0
            done += 1
            ahead = spent / max(done - 1, 1) * (len(chunks) - done)
            if ahead >= self._worth and done < len(chunks):
                context = multiprocessing.get_context("spawn")
                self._pool = ProcessPoolExecutor(self._workers, context, _start_worker)
                # Start all before any is watched. If one dies while another is being started, the
                # pool does not stop that other one, and then waits for it for ever.
                vars(self._pool)["_safe_to_dynamically_spawn_children"] = False
            yield result
        if self._pool is not None:
            yield from in_order(map(self._pool.submit, chunks[done:]), 2 * self._workers)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def on_one_thread(chunk: Chunk[_Result]) -> _Result:
    """Run a chunk as a local worker would: threads could change the order of a sum."""
    with threadpool_limits(1):
        return chunk()


def in_order(futures: Iterable[Future[Any]], ahead: int) -> Iterator[Any]:
    """Yield the results of lazily submitted work, with at most `ahead` more under way."""
    futures = iter(futures)
    pending = deque(itertools.islice(futures, ahead))
    while pending:
        pending.extend(itertools.islice(futures, 1))
        yield pending.popleft().result()


@contextmanager
def local_executor(workers: int) -> Iterator[Executor]:
    if workers <= 1:
        yield INLINE
        return
    executor = Processes(workers)
    try:
        yield executor
    finally:
        executor.close()


def _start_worker() -> None:
    def end_with_the_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        wait([parent.sentinel])
        os._exit(1)

    threadpool_limits(1)
    threading.Thread(target=end_with_the_parent, daemon=True).start()
