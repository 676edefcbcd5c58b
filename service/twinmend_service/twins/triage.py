"""Chooses which of the waiting requests share the next commit. It runs on the writer thread.

A commit has a budget of work. Requests get it in the order of their arrival, but a plain step of a
small model is never kept waiting: reading it cost more than applying it will.
"""

from collections.abc import Container, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection

from twinmend_service.errors import ServiceError
from twinmend_service.pacing import SHORT
from twinmend_service.storage.group_commit import LATER
from twinmend_service.twins.intake import Intake
from twinmend_service.twins.views import FleetObservation
from twinmend_service.twins.work import work

Request = Sequence[FleetObservation]

IN_BULK = object()
"""In place of a request's results: it is too much for one commit, or must wait for its twins."""

_TRIFLE = 2
_LOOK_UP = 10  # the work of finding that a model cannot serve


def apply_some(
    intake: Intake, held: Container[str], connection: Connection, requests: list[Request]
) -> list[Any]:
    """Return each request's results, `LATER` or `IN_BULK`."""
    outcomes: list[Any] = [LATER] * len(requests)
    candidates, ids, room = [], [], float(SHORT)
    for index, request in enumerate(requests):
        if len(request) <= max(room, 1):
            own = [observation["twin"] for observation in request]
            if any(map(held.__contains__, own)):
                outcomes[index] = IN_BULK
                continue
            room -= len(request) * (len(request) > 1)
            candidates.append(index)
            ids += own
    intake.read(connection, ids)

    shares, chosen, room = {}, list[FleetObservation](), SHORT
    for index in candidates:
        needed = sum([_work(intake, connection, each) for each in requests[index]])
        if needed > SHORT:
            outcomes[index] = IN_BULK
        elif needed <= max(room, _TRIFLE):
            room -= needed * (needed > _TRIFLE)
            shares[index] = slice(len(chosen), len(chosen) + len(requests[index]))
            chosen += requests[index]
    results = intake.apply(connection, chosen) if chosen else []
    for index, share in shares.items():
        outcomes[index] = results[share]
    return outcomes


def _work(intake: Intake, connection: Connection, observation: FleetObservation) -> float:
    with suppress(ServiceError):
        if twin := intake.cache.twins.get(observation["twin"]):
            served = intake.serving.get(connection, twin.model, twin.policy, twin.controller)
            return work(observation, len(served.policy.model.states), twin.memory.step)
        if (model := observation.get("model")) is None:
            return 1
        served = intake.serving.get(connection, model, None, "")
        return work(observation, len(served.policy.model.states), 0)
    return _LOOK_UP
