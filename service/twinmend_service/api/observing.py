"""Observations as they come in a batch or on a stream, and their results."""

import itertools
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import msgspec
from pydantic_core import from_json
from typing_extensions import TypedDict

from twinmend_service.access import Grant
from twinmend_service.api.bodies import JsonBody
from twinmend_service.api.problems import Problem, problem
from twinmend_service.errors import InvalidRequestError, ServiceError, TooLargeError
from twinmend_service.service import Service
from twinmend_service.twins.observations import Observations
from twinmend_service.twins.views import Decision, FleetObservation
from twinmend_service.wire import FAIL_FAST, request, view

Member = FleetObservation | ServiceError
"""An observation, or the reason why it cannot be read."""


@request
class Batch(TypedDict):
    observations: Annotated[list[FleetObservation], FAIL_FAST]


@view
class Refusal(TypedDict):
    """An observation that was not applied."""

    error: Problem
    """Why not."""


@view
class BatchResults(TypedDict):
    results: list[Decision | Refusal]
    """One for each observation, in order."""


BATCH = JsonBody(
    Batch,
    two_twins={
        "observations": [
            {"twin": "pump-7", "model": "arx-twin", "label": "Nominal"},
            {"twin": "pump-8", "model": "arx-twin", "label": "Drift"},
        ]
    },
)
_MEMBER = JsonBody(FleetObservation)
_LONG_BYTES, _READ_AT_ONCE = 2**17, 100


class _UnreadBatch(msgspec.Struct, forbid_unknown_fields=True):
    observations: list[msgspec.Raw]


_split = msgspec.json.Decoder(_UnreadBatch).decode


def check_batch_size(size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError(
            f"the batch has {size:,} observations; the limit is {limit:,} (TWINMEND_MAX_BATCH)"
        )


async def read_batch(content: bytes | str, service: Service) -> list[Any]:
    try:
        return await _read_batch(content, service)
    except TooLargeError as error:
        service.observations.refused[error.code] += len(_members(content))
        raise


def _members(content: bytes | str) -> list[msgspec.Raw]:
    with suppress(ValueError, RecursionError, msgspec.DecodeError):
        return _split(content).observations
    return []


def first_member(content: str) -> list[Member]:
    return [read_member(bytes(each)) for each in _members(content)[:1]]


async def _read_batch(content: bytes | str, service: Service) -> list[Any]:
    """A long one is read a slice at a time, off the event loop."""
    limit = service.settings.max_batch
    if len(content) > _LONG_BYTES:
        with suppress(ValueError, RecursionError, msgspec.DecodeError, InvalidRequestError):
            members = _split(content).observations
            check_batch_size(len(members), limit)
            parts = await service.store.pace.map(_read_part, members, _READ_AT_ONCE)
            return list(itertools.chain.from_iterable(parts))
    return _read_whole(content, limit)


def _read_part(members: Sequence[msgspec.Raw]) -> list[Any]:
    return _read_whole(msgspec.json.encode({"observations": members}), len(members))


def _read_whole(content: bytes | str, limit: int) -> list[Any]:
    try:
        members, checked = BATCH.parse(content)["observations"], True
    except InvalidRequestError as error:
        members, checked = _unchecked_members(content, error), False
    check_batch_size(len(members), limit)
    return members if checked else [read_member(json.dumps(member)) for member in members]


def _unchecked_members(content: bytes | str, fault: InvalidRequestError) -> list[Any]:
    """Return a faulty batch's observations, or raise the fault if it lies around them."""
    with suppress(ValueError):
        match from_json(content):
            case {"observations": list(members), **others} if not others:
                return members
    raise fault


def read_member(content: bytes | str) -> Member:
    try:
        return _MEMBER.parse(content)
    except InvalidRequestError as error:
        return error.with_traceback(None)


async def results_of(
    members: list[Member], observations: Observations, grant: Grant, **how: Any
) -> list[Any]:
    """Apply the members that are valid and allowed, and return a decision or a refusal for each."""
    if grant.prefix:
        members = [
            m if isinstance(m, ServiceError) else grant.refusal(m["twin"]) or m for m in members
        ]
    valid = [member for member in members if not isinstance(member, ServiceError)]
    results = await observations.observe_many(valid, **how)
    if len(valid) < len(members):
        observations.refused.update(m.code for m in members if isinstance(m, ServiceError))
        decided = iter(results)
        results = [m if isinstance(m, ServiceError) else next(decided) for m in members]
    return [{"error": problem(r)} if isinstance(r, ServiceError) else r for r in results]
