"""Puts the use cases together, and runs their background work."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from sqlalchemy import Connection

from twinmend.model.loading import BUILTIN
from twinmend_service.datasets.shelf import Datasets
from twinmend_service.errors import ModelNotReadyError
from twinmend_service.jobs.queue import Jobs
from twinmend_service.models.catalog import Catalog
from twinmend_service.models.policies import Policies
from twinmend_service.models.serving import Serving
from twinmend_service.models.startup import register_models
from twinmend_service.settings import Settings
from twinmend_service.storage import jobs, models
from twinmend_service.storage.database import Database
from twinmend_service.storage.store import Store
from twinmend_service.twins.cache import TwinCache
from twinmend_service.twins.fleet import Fleet
from twinmend_service.twins.intake import Intake
from twinmend_service.twins.observations import Observations
from twinmend_service.twins.retention import Retention

log = logging.getLogger(__name__)

_BUILTIN_WAIT_SECONDS = 20


class Service:
    def __init__(self, settings: Settings, database: Database) -> None:
        self.settings = settings
        self.store = store = Store(database)
        self.policies = Policies(store)
        self._serving = Serving(self.policies)
        self._retention = Retention(store, settings.history_limit)
        cache = TwinCache()
        intake = Intake(database, self._serving, cache, self._retention)
        self.catalog = Catalog(settings, store, self._serving)
        self.fleet = Fleet(store, self.catalog, self.policies, cache, self._retention)
        self.observations = Observations(store, intake, self.policies, settings.max_waiting)
        self.jobs = Jobs(settings, store, self.policies, self.catalog.lifecycle)
        self.datasets = Datasets(settings, store)
        self._starting = [BUILTIN]  # the models that must be solved before the service is ready

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Start up; on the way out, stop the background work and finish the queued writes."""
        tasks: list[asyncio.Task[None]] = []
        try:
            await self.store.write(self._resume)
            tasks += [asyncio.create_task(self._retention.work())]
            tasks += [
                asyncio.create_task(self.catalog.solver.work())
                for _ in range(self.settings.workers)
            ]
            tasks += [
                asyncio.create_task(self.jobs.scheduler.work())
                for _ in range(self.settings.concurrent_jobs)
            ]
            self._starting = await register_models(self.catalog, self.settings.models_dir)
            # Once the port answers, a first observation of the built-in model gets a decision.
            with suppress(TimeoutError):
                async with asyncio.timeout(_BUILTIN_WAIT_SECONDS):
                    while await self.store.read(_unsolved, [BUILTIN]):
                        await asyncio.sleep(0.05)
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self.store.close()

    async def check_ready(self) -> None:
        """Raise, with the reason, unless the service can take any request."""
        self._starting = await self.store.read(_unsolved, self._starting)
        if self._starting:
            raise ModelNotReadyError(f"still solving {', '.join(self._starting)}")

    def _resume(self, connection: Connection) -> None:
        jobs.release_all(connection)
        for version in models.all_active(connection):
            self._serving.get(connection, version.model, None, "")


def _unsolved(connection: Connection, names: list[str]) -> list[str]:
    found = (models.version(connection, name) for name in names)
    return [version.model for version in found if version and version.status == "solving"]
