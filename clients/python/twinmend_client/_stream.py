"""Transports that carry observations over `/v1/stream`, and everything else over HTTP.

A broken connection looks like any failed request, so the session retries, this connects again,
and the step's number makes it count once.
"""

import asyncio
import json
import re
import threading
from contextlib import ExitStack
from typing import Any
from urllib.parse import unquote

import httpx

from twinmend_client._errors import TwinmendError

try:
    import websockets.asyncio.client
    import websockets.sync.client
    from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
except ImportError:
    raise TwinmendError(
        "streaming needs the extra `stream`. Install it, in twinmend's source folder, with: "
        "pip install './clients/python[stream]'"
    ) from None

_OBSERVING = re.compile(r"(?P<root>.*)/v1/(twins/(?P<twin>[^/?]+)/)?observations")
_FAILURES = (OSError, EOFError, WebSocketException)
_MAX_MESSAGE = 2**17  # bytes; a larger one gains nothing from the stream, and may break it
_TOO_BIG = 1009


class _Exchange:
    """One request as a message, and its answer as a response."""

    def __init__(self, request: httpx.Request, found: re.Match[str]) -> None:
        self.url = f"ws{found['root'].removeprefix('http')}/v1/stream"
        self.timeout = request.extensions.get("timeout", {}).get("read")
        headers = {k: v for k, v in request.headers.items() if k == "authorization"}
        self.options: dict[str, Any] = {
            "additional_headers": headers,
            "open_timeout": self.timeout,
            "close_timeout": 1,
            "compression": None,
            "max_size": None,
        }
        self.message = request.content.decode()
        if found["twin"]:
            self.message = json.dumps(json.loads(self.message) | {"twin": unquote(found["twin"])})

    @classmethod
    def of(cls, request: httpx.Request) -> "_Exchange | None":
        found = _OBSERVING.fullmatch(str(request.url)) if request.method == "POST" else None
        return cls(request, found) if found and len(request.content) <= _MAX_MESSAGE else None

    @staticmethod
    def response(answer: str | bytes) -> httpx.Response:
        if answer[:9] not in ('{"error":', b'{"error":'):
            return httpx.Response(200, content=answer)
        problem = json.loads(answer)["error"]
        return httpx.Response(problem["status"], json=problem, headers={"Retry-After": "1"})

    @staticmethod
    def failure(error: Exception, connected: bool) -> httpx.Response | None:
        """None if the message was too large, and so not applied. HTTP's answer names the limit."""
        if isinstance(error, ConnectionClosed) and error.rcvd and error.rcvd.code == _TOO_BIG:
            return None
        if isinstance(error, InvalidStatus):
            refusal = error.response
            return httpx.Response(refusal.status_code, content=bytes(refusal.body))
        raise (httpx.ReadError if connected else httpx.ConnectError)(repr(error)) from error


class StreamTransport(httpx.BaseTransport):
    def __init__(self, other: httpx.BaseTransport | None) -> None:
        self._other = httpx.Client(transport=other)  # only a client reads the proxy settings
        self._socket: Any = None
        self._opened, self._lock = ExitStack(), threading.Lock()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        exchange = _Exchange.of(request)
        return (exchange and self._streamed(exchange)) or self._other.send(request, stream=True)

    def _streamed(self, exchange: _Exchange) -> httpx.Response | None:
        with self._lock:
            # It is put back only once answered, or its late answer could be taken for the next.
            socket, self._socket = self._socket, None
            try:
                if socket is None:
                    self._opened.close()
                    connection = websockets.sync.client.connect(exchange.url, **exchange.options)
                    socket = self._opened.enter_context(connection)
                socket.send(exchange.message)
                answer, self._socket = socket.recv(exchange.timeout), socket
            except _FAILURES as error:
                return exchange.failure(error, socket is not None)
        return exchange.response(answer)

    def close(self) -> None:
        self._opened.close()
        self._other.close()


class AsyncStreamTransport(httpx.AsyncBaseTransport):
    def __init__(self, other: httpx.AsyncBaseTransport | None) -> None:
        self._other = httpx.AsyncClient(transport=other)
        self._socket: Any = None
        self._usable, self._lock = False, asyncio.Lock()

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        exchange = _Exchange.of(request)
        response = exchange and await self._streamed(exchange)
        return response or await self._other.send(request, stream=True)

    async def _streamed(self, exchange: _Exchange) -> httpx.Response | None:
        async with self._lock:
            connected, self._usable = self._usable, False
            try:
                if not connected:
                    await self._hang_up()
                    self._socket = await websockets.asyncio.client.connect(
                        exchange.url, **exchange.options
                    )
                    connected = True
                async with asyncio.timeout(exchange.timeout):
                    await self._socket.send(exchange.message)
                    answer, self._usable = await self._socket.recv(), True
            except _FAILURES as error:
                return exchange.failure(error, connected)
        return exchange.response(answer)

    async def _hang_up(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            await socket.close()

    async def aclose(self) -> None:
        await self._hang_up()
        await self._other.aclose()
