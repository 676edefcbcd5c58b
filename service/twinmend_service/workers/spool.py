"""Copies a job's datasets out of the store, since a worker reads files and never the database."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from twinmend.scratch import scratch_folder
from twinmend_service.storage import datasets
from twinmend_service.storage.store import Store
from twinmend_service.workers.process import TaskRefusedError, WorkerLostError


@asynccontextmanager
async def spooled(store: Store, dataset_ids: list[str]) -> AsyncIterator[Path | None]:
    """Yield a folder with a file for each dataset, named by its id."""
    if not dataset_ids:
        yield None
        return
    with scratch_folder() as folder:
        for dataset_id in dataset_ids:
            try:
                await _copy(store, dataset_id, folder / dataset_id)
            except OSError as error:
                raise WorkerLostError(f"no room to unpack the dataset ({error.strerror})") from None
        yield folder


async def _copy(store: Store, dataset_id: str, path: Path) -> None:
    with path.open("wb") as file:
        number = 0
        while part := await store.read(datasets.part, dataset_id, number):
            file.write(part)
            number += 1
        dataset = await store.read(datasets.get, dataset_id)
        if dataset is None or dataset.size != file.tell():
            raise TaskRefusedError(f"the dataset {dataset_id} was deleted")
