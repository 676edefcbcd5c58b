"""The hot routes. They read their own parameters, so that `FastPath` can call them."""

from typing import cast

from fastapi import Request, Response
from pydantic import TypeAdapter, ValidationError

from twinmend.errors import shown
from twinmend_service import errors
from twinmend_service.api import examples
from twinmend_service.api.authorization import open_to
from twinmend_service.api.bodies import JsonBody, encoded, json_text, read_body, reply, service_of
from twinmend_service.api.observing import BATCH, BatchResults, read_batch, results_of
from twinmend_service.api.operations import EXPLAIN, operation, resource
from twinmend_service.errors import InvalidRequestError
from twinmend_service.twins.views import Decision, FleetObservation, Observation
from twinmend_service.wire import ID_PATTERN, ID_RULE, check_id

router = resource("Observations")


_OBSERVATION = JsonBody(
    Observation,
    first_label={"model": "arx-twin", "label": "SensorNoisy"},
    safe_to_retry={"model": "arx-twin", "label": "Drift", "step": 17, "applied_action": "NoAction"},
    by_the_clock={"model": "arx-twin", "label": "Nominal", "time": "2026-03-02T09:30:00.12Z"},
    next_step={"model": "arx-twin", "label": "Nominal"},
    no_reading={"model": "arx-twin", "label": None, "elapsed": 0.5},
    likelihoods={"model": "arx-twin", "likelihoods": {"Nominal": 0.2, "SensorNoisy": 0.7}},
)
_FLAG = TypeAdapter(bool)
_EXPLAIN = {
    "name": "explain",
    "in": "query",
    "description": f"{EXPLAIN} Add `channels` too: the features behind the belief.",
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
            errors.TimeConflictError,
            errors.ModelMismatchError,
            errors.ModelFailedError,
            errors.LimitReachedError,
            errors.InvalidObservationError,
            errors.ModelNotReadyError,
            errors.OverloadedError,
        ],
        extra={"parameters": [_TWIN_ID, _EXPLAIN]},
    ),
)
@open_to("observe")
async def observe(request: Request) -> Response:
    """Update a twin's belief with one observation, and get the best action.

    The decision is sent only after it is stored. A step or a time that is sent again with the same
    content gets the stored decision, marked `repeated`.
    """
    observations = service_of(request).observations
    try:
        observation = cast(FleetObservation, await _OBSERVATION.read(request))
        observation["twin"] = check_id(request.path_params["id"], "twin id")
    except errors.ServiceError as error:
        observations.refused[error.code] += 1
        raise
    return reply(
        await observations.observe(observation, explain=_explain(request), gone=request.receive)
    )


@router.post(
    "/observations",
    **operation(
        BatchResults,
        {"results": [examples.DECISION]},
        body=BATCH,
        refusals=[errors.OverloadedError],
        extra={"parameters": [_EXPLAIN]},
    ),
)
@open_to("observe")
async def observe_many(request: Request) -> Response:
    """Apply observations of many twins, in order, and store them together.

    One that is refused gets an `error` in its place, and does not stop the others.

    The WebSocket `/v1/stream` takes such a batch, or one observation with its `twin`, as each
    message, and answers each in order.
    """
    service = service_of(request)
    members = await read_batch(json_text(await read_body(request)), service)
    how = {"explain": _explain(request), "gone": request.receive}  # the body has been read
    results = await results_of(members, service.observations, request.scope["grant"], **how)
    return reply({"results": await encoded(results, service)})


def _explain(request: Request) -> bool:
    if not request.scope["query_string"]:
        return False
    flag = request.query_params.get("explain", False)
    try:
        return _FLAG.validate_python(flag)
    except ValidationError:
        raise InvalidRequestError(f"`explain` is true or false, got {shown(flag)}") from None
