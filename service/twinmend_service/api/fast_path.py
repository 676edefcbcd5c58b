"""Takes observations straight to their endpoints.

FastAPI's routing, middleware and dependency solving cost more than filtering, deciding and
storing together, and these endpoints use none of it.
"""

import logging

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from twinmend_service.api.problems import EXPECTED, handle

log = logging.getLogger(__name__)


class FastPath:
    """Serves a router's POST routes, whose endpoints must take only the request."""

    def __init__(self, app: ASGIApp, router: APIRouter) -> None:
        self._app = app
        self._routes = [route for route in router.routes if isinstance(route, APIRoute)]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A query string takes the long way, where its names are checked.
        if scope.get("method") == "POST" and not scope["query_string"]:
            for route in self._routes:
                if match := route.path_regex.fullmatch(scope["path"]):
                    scope["route"], scope["path_params"] = route, match.groupdict()
                    response = await _answer(route, Request(scope, receive))
                    return await response(scope, receive, send)
        return await self._app(scope, receive, send)


async def _answer(route: APIRoute, request: Request) -> Response:
    try:
        response: Response = await route.endpoint(request)
    except Exception as error:
        if not isinstance(error, EXPECTED):
            log.exception("%s failed", route.path)
        return await handle(request, error)
    return response
