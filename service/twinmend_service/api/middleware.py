"""What every request passes first: an id, authorization, a bound on load, a metric, a log line."""

import asyncio
import itertools
import logging
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from twinmend_service.api.authorization import PROBES, Authorizer
from twinmend_service.api.metrics import Metrics
from twinmend_service.api.problems import problem_response
from twinmend_service.errors import OverloadedError, ServiceError, StoreUnavailableError
from twinmend_service.logs import request_id
from twinmend_service.settings import Settings

log = logging.getLogger(__name__)

_GIVEN_ID = re.compile(rb"[A-Za-z0-9._:-]{1,64}")
_METHODS = frozenset({"GET", "HEAD", "PUT", "POST", "DELETE", "WS"})
_STARTS = frozenset({"http.response.start", "websocket.http.response.start", "websocket.accept"})
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")


class RequestMiddleware:
    def __init__(
        self, app: ASGIApp, settings: Settings, authorizer: Authorizer, metrics: Metrics
    ) -> None:
        self._app, self._settings = app, settings
        self._authorizer, self._metrics = authorizer, metrics
        self._ids = map(f"{secrets.token_hex(4)}-{{:x}}".format, itertools.count(1))
        self._open = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        began, method, headers = (
            time.perf_counter(),
            scope.get("method", "WS"),
            dict(scope["headers"]),
        )
        given = headers.get(b"x-request-id")
        identity = given.decode() if given and _GIVEN_ID.fullmatch(given) else next(self._ids)
        request_id.set(identity)
        status, started = 500, False

        async def send_marked(message: Message) -> None:
            nonlocal status, started
            if message["type"] in _STARTS:
                status, started = message.get("status", 101), True
                marks = (b"x-request-id", identity.encode()), _NO_SNIFFING
                message["headers"] = [*message.get("headers", ()), *marks]
            await send(message)

        if method == "HEAD":  # the server keeps its own scope, and so leaves the body out
            scope = {**scope, "method": "GET"}
        app = self._admitted(scope, scope.get("method", method), headers)
        self._open += 1
        try:
            await app(scope, receive, send_marked)
        except asyncio.CancelledError:  # the server has stopped waiting for it
            if started or method == "WS":
                raise
            stopping = StoreUnavailableError("the service is stopping; send the request again")
            await problem_response(stopping)(scope, receive, send_marked)
        finally:
            self._open -= 1
            self._record(scope, method, status, time.perf_counter() - began)
        return None

    def _admitted(self, scope: Scope, method: str, headers: dict[bytes, bytes]) -> ASGIApp:
        try:
            scope["grant"] = self._authorizer.admit(method, scope["path"], headers)
            if self._open >= self._settings.max_requests and scope["path"] not in PROBES:
                raise OverloadedError(f"{self._open:,} requests and streams are already open")
        except ServiceError as error:
            return problem_response(error)
        return self._app

    def _record(self, scope: Scope, method: str, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "other")
        if status != 101:  # a stream's lifetime is no latency
            self._metrics.requests(
                method if method in _METHODS else "other", route, status
            ).observe(seconds)
        routine = status < 400 and (method in ("GET", "HEAD") or route.endswith("/observations"))
        if self._settings.log_requests == "all" or (
            self._settings.log_requests == "notable" and not routine
        ):
            fields = {"method": method, "path": scope["path"][:300], "status": status}
            log.info("request", extra={"fields": fields | {"ms": round(1000 * seconds, 1)}})
