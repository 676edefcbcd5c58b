"""Where a job's chunks run: in processes here, or on a Dask cluster."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from twinmend.execution import Chunk, Executor, in_order, local_executor, on_one_thread
from twinmend_service.extras import require_extra

_Result = TypeVar("_Result")

_CONNECT_SECONDS = 10


class Dask:
    """The cluster runs a lost worker's chunks again, and drops the rest when this process ends."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def run(self, chunks: Sequence[Chunk[_Result]]) -> Iterator[_Result]:
        futures = (self._client.submit(on_one_thread, chunk, pure=False) for chunk in chunks)
        return in_order(futures, 4 * max(sum(self._client.nthreads().values()), 1))


@contextmanager
def executor_for(workers: int, dask_scheduler: str | None) -> Iterator[Executor]:
    if dask_scheduler is None:
        with local_executor(workers) as executor:
            yield executor
        return
    require_extra("dask", "TWINMEND_DASK_SCHEDULER")
    import distributed

    try:
        client = distributed.Client(dask_scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask cluster with workers at {dask_scheduler}: {error}"
        ) from None
    with client:
        yield Dask(client)
