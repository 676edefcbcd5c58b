"""`WS /v1/stream`: observations and decisions on one connection.

A batch, or the single observations that have arrived, are applied together and answered before more
is applied. So after a failed write, nothing that was sent later has been applied. Nor is it
after a batch that was too large: the stream goes on only if that batch is sent again, in parts.
"""

import asyncio
import itertools
import re
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
from fastapi import APIRouter, WebSocket
from starlette.websockets import WebSocketDisconnect

from twinmend_service.api.authorization import open_to
from twinmend_service.api.bodies import (
    LARGE_BYTES,
    encoded,
    hold_large_body,
    release_large_body,
    service_of,
)
from twinmend_service.api.observing import Member, first_member, read_batch, read_member, results_of
from twinmend_service.api.problems import problem
from twinmend_service.errors import ServiceError, TooLargeError, UnavailableError

router = APIRouter()

_MAX_WAITING = 1000  # observations; beyond that, the connection is not read
_TOO_BIG, _TRY_AGAIN_LATER = 1009, 1013
_SINGLES, _SENT_AT_ONCE = 100, 20  # the first are applied at once, and usually fit a commit
_BATCH = re.compile(r'\s*\{\s*"observations"')
_encode = msgspec.json.Encoder().encode


class _Oversized(NamedTuple):
    error: TooLargeError
    beginning: list[Member]


Message = Member | list[Member] | _Oversized


def _is_single(message: Message) -> bool:
    return not isinstance(message, list | UnavailableError | _Oversized)


class _Stream:
    def __init__(self, socket: WebSocket) -> None:
        self._socket, self._service = socket, service_of(socket)
        self._waiting: list[Message] = []
        self._weight = 0
        self._refused: _Oversized | None = None  # the message before the next
        self.large: list[object] = []  # a holder for each large message that is not yet answered
        self._arrived, self._room = asyncio.Event(), asyncio.Event()

    async def read(self) -> None:
        while (frame := await self._socket.receive())["type"] == "websocket.receive":
            text = frame.get("text") or (frame.get("bytes") or b"").decode(errors="replace")
            self._waiting.append(await self._parsed(text))
            self._weight += 1 + len(text) // 100
            self._arrived.set()
            if self._weight >= _MAX_WAITING:
                self._room.clear()
                await self._room.wait()

    async def _parsed(self, text: str) -> Message:
        try:
            if len(text) > LARGE_BYTES:
                hold_large_body(holder := object())
                self.large.append(holder)
            return (
                await read_batch(text, self._service) if _BATCH.match(text) else read_member(text)
            )
        except TooLargeError as error:
            return _Oversized(error, first_member(text))
        except ServiceError as error:
            return error.with_traceback(None)

    def release(self, count: int) -> None:
        for _ in range(count):
            release_large_body(self.large.pop(0))

    async def answer(self) -> None:
        while await self._arrived.wait():
            messages, self._waiting, self._weight = deque(self._waiting), [], 0
            large = len(self.large)
            self._arrived.clear()
            self._room.set()
            try:
                while messages:
                    for count, answer in enumerate(await self._answers(messages), 1):
                        messages.popleft()
                        await self._send(answer)
                        if count % _SENT_AT_ONCE == 0:
                            await asyncio.sleep(0)  # sending alone never lets others go first
            except TooLargeError as error:  # an answer would blame the wrong message
                return await self._socket.close(_TOO_BIG, error.detail)
            except UnavailableError as error:
                for _ in messages:
                    await self._send({"error": problem(error)})
                return await self._socket.close(_TRY_AGAIN_LATER)
            self.release(large)
        return None

    async def _answers(self, messages: deque[Message]) -> list[Any]:
        """Apply the first message if it is a batch, and otherwise the single ones in front."""
        socket, first = self._socket, messages[0]
        if isinstance(first, UnavailableError):
            raise first
        if isinstance(first, _Oversized):
            self._refused = first
            return [{"error": problem(first.error)}]
        refused, self._refused = self._refused, None
        if refused and refused.beginning != (first[:1] if isinstance(first, list) else [first]):
            raise TooLargeError("nothing after the refused batch was applied; send it in parts")
        explain = socket.query_params.get("explain", "").lower() in ("true", "1")
        given = self._service.observations, socket.scope["grant"]
        if not isinstance(first, list):
            singles: list[Any] = [
                *itertools.takewhile(_is_single, itertools.islice(messages, _SINGLES))
            ]
            return await results_of(singles, *given, explain=explain, bounded=False)
        try:
            results = await results_of(first, *given, explain=explain)
        except TooLargeError as error:
            self._refused = _Oversized(error, first[:1])
            return [{"error": problem(error)}]
        return [{"results": await encoded(results, self._service)}]

    async def _send(self, content: Any) -> None:
        await self._socket.send({"type": "websocket.send", "text": _encode(content).decode()})


@router.websocket("/v1/stream")
@open_to("observe")
async def stream(socket: WebSocket) -> None:
    await socket.accept()
    connection = _Stream(socket)
    tasks = [asyncio.create_task(connection.read()), asyncio.create_task(connection.answer())]
    try:
        with socket.scope["state"]["metrics"].streams.track_inprogress():
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        with suppress(WebSocketDisconnect):
            for task in ended:
                task.result()
    finally:
        for task in tasks:
            task.cancel()
        connection.release(len(connection.large))
