"""The hot routes. They read their own parameters, so that `Shortcut` can call them."""

import json
from contextlib import suppress
from typing import Annotated, Any, cast

from fastapi import Request, Response
from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json
from typing_extensions import TypedDict

from twinmend.errors import shown
from twinmend_service import errors
from twinmend_service.api import examples
from twinmend_service.api.bodies import JsonBody, json_text, read_body, reply, service_of
from twinmend_service.api.operations import EXPLAIN, operation, resource
from twinmend_service.api.problems import Problem, problem
from twinmend_service.errors import InvalidRequestError, ServiceError
from twinmend_service.twins.views import Decision, FleetObservation, Observation
from twinmend_service.wire import FAIL_FAST, ID_PATTERN, ID_RULE, check_id, request, view

router = resource("Observations")


@request
class Batch(TypedDict):
    observations: Annotated[list[FleetObservation], FAIL_FAST]


@view
class Refusal(TypedDict):
    """An observation of a batch that was not applied."""

    error: Problem


@view
class BatchResults(TypedDict):
    results: list[Decision | Refusal]
    """One for each observation, in order."""


_OBSERVATION = JsonBody(
    Observation,
    first_label={"model": "arx-twin", "label": "SensorNoisy"},
    safe_to_retry={"model": "arx-twin", "label": "Drift", "step": 17, "applied_action": "NoAction"},
    next_step={"model": "arx-twin", "label": "Nominal"},
    no_reading={"model": "arx-twin", "label": None, "elapsed": 0.5},
    likelihoods={"model": "arx-twin", "likelihoods": {"Nominal": 0.2, "SensorNoisy": 0.7}},
)
_BATCH = JsonBody(
    Batch,
    two_twins={
        "observations": [
            {"twin": "pump-7", "model": "arx-twin", "label": "Nominal"},
            {"twin": "pump-8", "model": "arx-twin", "label": "Drift"},
        ]
    },
)
_MEMBER = JsonBody(FleetObservation)
_FLAG = TypeAdapter(bool)
_EXPLAIN = {
    "name": "explain",
    "in": "query",
    "description": EXPLAIN,
    "schema": {"type": "boolean", "default": False},
}
_TWIN_ID = {
    "name": "id",
    "in": "path",
    "required": True,
    "description": f"The twin's id: {ID_RULE}",
    "schema": {"type": "string", "pattern": ID_PATTERN},
    "examples": {"pump-7": {"value": "pump-7"}},
}


@router.post(
    "/twins/{id}/observations",
    **operation(
        Decision,
        examples.DECISION,
        body=_OBSERVATION,
        refusals=[
            errors.TwinNotFoundError,
            errors.ModelNotFoundError,
            errors.StepConflictError,
            errors.ModelMismatchError,
            errors.ModelFailedError,
            errors.InvalidObservationError,
            errors.ModelNotReadyError,
            errors.OverloadedError,
        ],
        extra={"parameters": [_TWIN_ID, _EXPLAIN]},
    ),
)
async def observe(request: Request) -> Response:
    """Update a twin's belief with one observation, and get the best action.

    The decision is sent only after it is stored. A step that is sent again with the same content
    gets the stored decision.
    """
    observation = cast(FleetObservation, await _OBSERVATION.read(request))
    observation["twin"] = check_id(request.path_params["id"], "twin id")
    observations = service_of(request).observations
    return reply(await observations.observe(observation, explain=_explain(request)))


@router.post(
    "/observations",
    **operation(
        BatchResults,
        {"results": [examples.DECISION]},
        body=_BATCH,
        refusals=[errors.OverloadedError],
        extra={"parameters": [_EXPLAIN]},
    ),
)
async def observe_many(request: Request) -> Response:
    """Apply observations of many twins, in order, and store them together.

    One that is refused gets an `error` in its place, and does not stop the others.
    """
    service = service_of(request)
    members = _read_batch(json_text(await read_body(request)), service.settings.max_batch)
    valid = [member for member in members if not isinstance(member, ServiceError)]
    results = await service.observations.observe_many(valid, explain=_explain(request))
    if len(valid) < len(members):
        decided = iter(results)
        results = [m if isinstance(m, ServiceError) else next(decided) for m in members]
    return reply(
        {"results": [{"error": problem(r)} if isinstance(r, ServiceError) else r for r in results]}
    )


def _explain(request: Request) -> bool:
    if not request.scope["query_string"]:
        return False
    flag = request.query_params.get("explain", False)
    try:
        return _FLAG.validate_python(flag)
    except ValidationError:
        raise InvalidRequestError(f"`explain` is true or false, got {shown(flag)}") from None


def _read_batch(content: bytes | str, limit: int) -> list[Any]:
    """Return each observation, or the reason why it cannot be read."""
    try:
        members, checked = _BATCH.parse(content)["observations"], True
    except InvalidRequestError as error:
        members, checked = _unchecked_members(content, error), False
    if len(members) > limit:
        raise errors.TooLargeError(
            f"the batch has {len(members):,} observations; "
            f"the limit is {limit:,} (TWINMEND_MAX_BATCH)"
        )
    return members if checked else [_read_member(member) for member in members]


def _unchecked_members(content: bytes | str, fault: InvalidRequestError) -> list[Any]:
    """Return a faulty batch's observations, or raise the fault if it lies around them."""
    with suppress(ValueError):
        match from_json(content):
            case {"observations": list(members), **others} if not others:
                return members
    raise fault


def _read_member(member: Any) -> FleetObservation | ServiceError:
    try:
        return _MEMBER.parse(json.dumps(member))
    except InvalidRequestError as error:
        return error.with_traceback(None)
