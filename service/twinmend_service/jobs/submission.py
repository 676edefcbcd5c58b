"""Turns a request into a task that holds all it needs, refusing one that is wrong or too large."""

from typing import Any, NamedTuple

from sqlalchemy import Connection

from twinmend import InputError, Model, ModelError
from twinmend.model.document import build_model
from twinmend_service.errors import InvalidModelError, InvalidRequestError, TooLargeError
from twinmend_service.jobs.registry import KINDS
from twinmend_service.jobs.task import Context, JobRequest, Size
from twinmend_service.models.policies import Policies
from twinmend_service.models.serving import find_version
from twinmend_service.settings import Settings
from twinmend_service.storage import models, policies
from twinmend_service.workers.task import Task, packed_task

MAX_HELD_TRAJECTORIES = 20_000_000


class Submission(NamedTuple):
    request: dict[str, Any]  # as shown
    task: bytes


def prepare(
    connection: Connection, settings: Settings, loaded: Policies, kind: str, request: JobRequest
) -> Submission:
    active = None
    if isinstance(request.model, str):
        version = models.active(connection, request.model) or find_version(
            connection, request.model
        )
        document, active = policies.document(connection, version.document).body, version.policy
        model = policies.stored_model(document)
    else:
        try:
            model = build_model(request.model, max_entries=settings.max_model_entries)
        except ModelError as error:
            raise InvalidModelError(f"model: {error}") from None
        document = policies.document_of(model).body

    ids = [*request.policy_ids(), *([active] if active else [])]
    found = {policy_id: loaded.load(connection, policy_id) for policy_id in ids}
    try:
        size = KINDS[kind].check(request, Context(model, found.get(active or ""), found))
    except InputError as error:
        raise InvalidRequestError(str(error)) from None
    _check_size(size, model, settings)

    options = request.model_dump(exclude={"model"})
    stored = {policy_id: policies.with_document(connection, policy_id) for policy_id in ids}
    task = Task(kind, options, document, active, stored, with_report=True)
    name = request.model if isinstance(request.model, str) else None
    return Submission({"model": name} | options, packed_task(task))


def _check_size(size: Size, model: Model, settings: Settings) -> None:
    # A step costs more in a larger model, and more again if actions are shorter than a step.
    shortest = min([1, *(duration.mean for duration in model.durations.values())])
    steps = size.steps * max(len(model.states) / 4, 1) / shortest
    if steps > settings.max_job_steps:
        raise TooLargeError(
            f"the job would simulate the equivalent of {steps:.3g} steps; the limit is "
            f"{settings.max_job_steps:.3g} (TWINMEND_MAX_JOB_STEPS)"
        )
    if size.trajectories > MAX_HELD_TRAJECTORIES:
        raise TooLargeError(
            f"the job would hold {size.trajectories:,} trajectories; "
            f"the limit is {MAX_HELD_TRAJECTORIES:,}"
        )
    if size.seconds > settings.max_time_limit:
        raise TooLargeError(
            f"`time_limit` is over {settings.max_time_limit:g} s (TWINMEND_MAX_TIME_LIMIT)"
        )
