"""Policies that a twin asks for by the name of their solver or learner."""

import asyncio
import json
import time

from sqlalchemy import Connection

from twinmend import InputError, Model
from twinmend.controllers.registry import CONTROLLERS
from twinmend.simulation.training import Training
from twinmend_service.errors import (
    InvalidRequestError,
    ModelFailedError,
    ModelNotReadyError,
    TooLargeError,
)
from twinmend_service.models.serving import find_active
from twinmend_service.storage import jobs, policies
from twinmend_service.storage.documents import stored_model
from twinmend_service.storage.store import Store
from twinmend_service.workers.scheduler import Scheduler
from twinmend_service.workers.task import Task, packed_task

_WAIT_SECONDS = 8  # within the client's default timeout


async def derived_policy(
    store: Store, solver: Scheduler, model: str, controller: str, max_steps: float
) -> str:
    """Return the id of the active version's policy for a controller, making it if need be."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while (outcome := await store.write(_look, model, controller, max_steps)) is None:
        solver.wake()
        if time.monotonic() > deadline:
            raise ModelNotReadyError(f"the `{controller}` policy is still being made")
        await asyncio.sleep(0.2)
    if isinstance(outcome, ModelFailedError):
        raise outcome
    return outcome


def _look(
    connection: Connection, model: str, controller: str, max_steps: float
) -> str | ModelFailedError | None:
    version = find_active(connection, model)
    key = f"{controller}:{version.fingerprint}"
    job = jobs.by_key(connection, key)
    if job is None:
        solver = CONTROLLERS[controller].solver
        kind = "solve" if solver else "train"
        request = {"solver": solver} if solver else {"learner": controller}
        document = policies.document(connection, version.document).body
        if kind == "train":
            _check_training(stored_model(document), controller, max_steps)
        task = Task(kind, request, document)
        jobs.add(connection, kind, "models", request, packed_task(task), idempotency_key=key)
    elif job.status == "failed":
        jobs.remove(connection, job.id)  # so that asking again tries again
        return ModelFailedError(f"the `{controller}` policy could not be made: {job.error}")
    elif result := jobs.file(connection, job.id, "result"):
        policy_id: str = json.loads(result)["policy"]
        if policies.get(connection, policy_id):
            return policy_id
        jobs.remove(connection, job.id)
    return None


def _check_training(model: Model, learner: str, max_steps: float) -> None:
    try:
        training = Training.of(model, learner, "per_step")
    except InputError as error:
        raise InvalidRequestError(str(error)) from None
    if training.episodes * training.steps > max_steps:
        raise TooLargeError(
            f"training `{learner}` on this model is past TWINMEND_MAX_JOB_STEPS; run a smaller "
            "`train` job, and give its `policy`"
        )
