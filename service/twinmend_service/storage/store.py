"""The store: runs queries off the event loop, with every write on one thread."""

import asyncio
import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from twinmend_service.errors import StoreUnavailableError
from twinmend_service.pacing import SHORT, Pace
from twinmend_service.storage import migrate
from twinmend_service.storage.database import Database, transaction

log = logging.getLogger(__name__)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
Work = Callable[Concatenate[Connection, _Arguments], _Result]
Done = Callable[[Any, Exception | None], None]

_READERS = 4
_CHECK_SECONDS = 3
_QUIET_SECONDS = 5.0  # between two log lines about a failing store


class Store:
    """Work is a function whose first argument is a connection.

    Writes run one at a time, so state that only they touch needs no lock.
    """

    def __init__(self, database: Database) -> None:
        self.database = database
        self._loop = asyncio.get_running_loop()
        self._readers = ThreadPoolExecutor(_READERS, "reader")
        self._long_reader, self.pace = ThreadPoolExecutor(1, "long-reader"), Pace()
        self._writes: queue.SimpleQueue[tuple[Work[[], Any], Done] | None] = queue.SimpleQueue()
        self._connection: Connection | None = None
        self.failed = False
        self._logged_at = -_QUIET_SECONDS
        self._writer = threading.Thread(target=self._write_until_closed, name="writer", daemon=True)
        self._writer.start()

    async def read(
        self, work: Work[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        """Run work on one consistent snapshot."""

        def run(reader: Connection) -> _Result:
            with transaction(reader, self.database.begin_read):
                return work(reader, *args, **kwargs)

        return await self._read_on(self._readers, run)

    async def read_many(self, count: int, work: Work[[], _Result]) -> _Result:
        """Read up to `count` items. Long reads queue apart, and so hold up no other.

        Each statement has its own snapshot. SQLite's log grows for as long as one is kept, and
        catching up afterwards would stall the writer.
        """
        return await self._read_on(self._long_reader if count > SHORT else self._readers, work)

    async def _read_on(self, threads: ThreadPoolExecutor, work: Work[[], _Result]) -> _Result:
        def run() -> _Result:
            try:
                with self.database.reading.connect() as reader:
                    return work(reader)
            except Exception as error:
                raise self._translated(error) from error.__cause__

        return await self._loop.run_in_executor(threads, run)

    async def write(
        self, work: Work[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        """Run work in one transaction, and return once it is committed."""

        def run(connection: Connection) -> _Result:
            with transaction(connection, self.database.begin_write):
                return work(connection, *args, **kwargs)

        return await self.run(run)

    async def run(self, work: Work[[], _Result]) -> _Result:
        """Run work on the writer thread, with no transaction around it."""
        future: asyncio.Future[_Result] = self._loop.create_future()
        self.submit(work, partial(settle, future))
        return await future

    def submit(self, work: Work[[], Any], done: Done) -> None:
        """Queue work that manages its own transaction. `done` is called on the event loop."""
        self._writes.put((work, done))

    async def check(self) -> None:
        """Raise unless the store can be read, the writer is not stuck, and a failure has passed."""
        try:
            async with asyncio.timeout(_CHECK_SECONDS):
                await self.read(migrate.revision)
                await self.run(lambda _: None)
                if self.failed:
                    await self.write(migrate.touch)
                    self.failed = False
        except TimeoutError:
            raise StoreUnavailableError(f"the store gave no answer in {_CHECK_SECONDS} s") from None

    async def close(self) -> None:
        """Finish the queued writes, then let go of the database."""
        self._writes.put(None)
        await asyncio.to_thread(self._writer.join)
        self._long_reader.shutdown(cancel_futures=True)
        self._readers.shutdown()
        self.database.close()

    def _write_until_closed(self) -> None:
        while (item := self._writes.get()) is not None:
            self._run(*item)
        if self._connection is not None:
            self._connection.close()

    def _run(self, work: Work[[], Any], done: Done) -> None:
        try:
            if self._connection is None:
                self._connection = self.database.writing.connect()
            self._loop.call_soon_threadsafe(done, work(self._connection), None)
        except Exception as error:
            translated = self._translated(error)
            self.failed |= translated is not error
            if translated is not error and self.database.shared and self._connection is not None:
                self._connection.invalidate()
                self._connection.close()
                self._connection = None
            self._loop.call_soon_threadsafe(done, None, translated)

    def _translated(self, error: Exception) -> Exception:
        cause = error.orig if isinstance(error, DBAPIError) else error
        if not isinstance(cause, self.database.failures):
            return error
        reason = str(cause).partition("\n")[0]
        if time.monotonic() - self._logged_at >= _QUIET_SECONDS:
            self._logged_at = time.monotonic()
            log.error("the store is failing: %s", reason)
        return StoreUnavailableError(f"the store failed ({reason}); send the request again")


def settle(future: asyncio.Future[Any], result: Any, error: Exception | None) -> None:
    """Finish a future, unless its caller has stopped waiting."""
    if future.done():
        return
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)
