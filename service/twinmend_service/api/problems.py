"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, cast

import msgspec
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match
from typing_extensions import TypedDict

from twinmend.errors import shown
from twinmend_service import errors
from twinmend_service.errors import ServiceError
from twinmend_service.validation import refusal
from twinmend_service.wire import view

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER_SECONDS = 1
EXPECTED = (ServiceError, RequestValidationError, HTTPException)

_STATUSES: Mapping[type[ServiceError], int] = {
    errors.UnauthorizedError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.MethodNotAllowedError: 405,
    errors.ConflictError: 409,
    errors.TooLargeError: 413,
    errors.UnsupportedMediaTypeError: 415,
    errors.InvalidRequestError: 422,
    errors.UnavailableError: 503,
    ServiceError: 500,
}


@view
class Problem(TypedDict):
    """Why a request was refused (RFC 9457)."""

    type: str
    """The `code`, as a URN."""
    title: str
    """What that code means."""
    status: int
    """As in HTTP."""
    code: str
    """Stable: branch on this."""
    detail: str
    """Names the cause, for people."""
    current_step: NotRequired[int]
    """With `step_conflict` and `time_conflict`: the twin's latest step."""
    current_time: NotRequired[str]
    """With `time_conflict`: the twin's latest `time`, in RFC 3339."""


def status_of(kind: type[ServiceError]) -> int:
    return next(status for base, status in _STATUSES.items() if issubclass(kind, base))


def problem(error: ServiceError) -> Problem:
    document = {
        "type": f"urn:twinmend:problem:{error.code}",
        "title": type(error).__doc__,
        "status": status_of(type(error)),
        "code": error.code,
        "detail": error.detail,
    }
    return cast(Problem, document | error.extras)


def problem_response(error: ServiceError, headers: Mapping[str, str] | None = None) -> Response:
    document = problem(error)
    response = Response(msgspec.json.encode(document), document["status"], headers, MEDIA_TYPE)
    if isinstance(error, errors.UnavailableError):
        response.headers["Retry-After"] = str(RETRY_AFTER_SECONDS)
    if isinstance(error, errors.UnauthorizedError):
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


def documented(kinds: Sequence[type[ServiceError]]) -> dict[int | str, dict[str, Any]]:
    """Describe error responses for OpenAPI, with an example of each code."""
    responses: dict[int | str, dict[str, Any]] = {}
    for status in sorted({status_of(kind) for kind in kinds}):
        alike = [kind for kind in dict.fromkeys(kinds) if status_of(kind) == status]
        examples = {kind.code: {"value": problem(kind("The cause, in words."))} for kind in alike}
        schema = {"$ref": "#/components/schemas/Problem"}
        responses[status] = {
            "description": " ".join(f"`{kind.code}`: {kind.__doc__}." for kind in alike),
            "content": {MEDIA_TYPE: {"schema": schema, "examples": examples}},
        }
        if issubclass(alike[0], errors.UnavailableError):
            wait = {"description": "Seconds to wait.", "schema": {"type": "integer"}}
            responses[status]["headers"] = {"Retry-After": wait}
    return responses


async def handle(request: Request, error: Exception) -> Response:
    where = f"{request.method} {shown(request.scope['path'], 300)}"
    match error:
        case ServiceError():
            return problem_response(error)
        case RequestValidationError():
            faults = [{**fault, "loc": fault["loc"][1:]} for fault in error.errors()]
            return problem_response(refusal(faults))
        case HTTPException(status_code=405):
            allowed = ", ".join(_methods(request))
            detail = f"no route {where}; that path takes {allowed}. See /docs"
            return problem_response(errors.MethodNotAllowedError(detail), {"Allow": allowed})
        case HTTPException():
            return problem_response(errors.NotFoundError(f"no route {where}; see /docs"))
    return problem_response(ServiceError("an unexpected error; the service's log has the cause"))


def _methods(request: Request) -> list[str]:
    """The methods of every route at a request's path. The router names only the first's."""
    served_as = {"GET": "GET", "HEAD": "GET", "PUT": "PUT", "POST": "POST", "DELETE": "DELETE"}
    return [
        method
        for method, routed in served_as.items()
        for route in request.app.routes
        if route.matches({**request.scope, "method": routed})[0] is Match.FULL
    ]


def handle_errors(app: FastAPI) -> None:
    for kind in (*EXPECTED, Exception):
        app.add_exception_handler(kind, handle)
