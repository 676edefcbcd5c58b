"""`WS /v1/stream`: observations and decisions on one connection.

Whatever has arrived is applied together, and answered in order before more is applied. So after
a failed write, nothing that was sent later has been applied.
"""

import asyncio
import itertools
import re
from contextlib import suppress
from typing import Any

import msgspec
from fastapi import APIRouter, WebSocket
from starlette.websockets import WebSocketDisconnect

from twinmend_service.api.authorization import open_to
from twinmend_service.api.bodies import service_of
from twinmend_service.api.observing import Member, read_batch, read_member, results_of
from twinmend_service.api.problems import problem
from twinmend_service.errors import ServiceError, UnavailableError

router = APIRouter()

_MAX_WAITING = 1000  # observations; beyond that, the connection is not read
_TRY_AGAIN_LATER = 1013
_BATCH = re.compile(r'\s*\{\s*"observations"')
_encode = msgspec.json.Encoder().encode

Message = Member | list[Member]


class _Stream:
    def __init__(self, socket: WebSocket) -> None:
        self._socket, self._service = socket, service_of(socket)
        self._waiting: list[Message] = []
        self._weight = 0
        self._arrived, self._room = asyncio.Event(), asyncio.Event()

    async def read(self) -> None:
        while (frame := await self._socket.receive())["type"] == "websocket.receive":
            text = frame.get("text") or (frame.get("bytes") or b"").decode(errors="replace")
            self._waiting.append(self._parsed(text))
            self._weight += 1 + len(text) // 100
            self._arrived.set()
            if self._weight >= _MAX_WAITING:
                self._room.clear()
                await self._room.wait()

    def _parsed(self, text: str) -> Message:
        try:
            batch = _BATCH.match(text)
            return (
                read_batch(text, self._service.settings.max_batch) if batch else read_member(text)
            )
        except ServiceError as error:
            return error.with_traceback(None)

    async def answer(self) -> None:
        socket, grant = self._socket, self._socket.scope["grant"]
        explain = socket.query_params.get("explain", "").lower() in ("true", "1")
        while await self._arrived.wait():
            messages, self._waiting, self._weight = self._waiting, [], 0
            self._arrived.clear()
            self._room.set()
            members = [m for each in messages for m in (each if isinstance(each, list) else [each])]
            try:
                results = iter(
                    await results_of(members, self._service.observations, grant, explain=explain)
                )
            except UnavailableError as error:
                for _ in messages:
                    await self._send({"error": problem(error)})
                return await socket.close(_TRY_AGAIN_LATER)
            for each in messages:
                await self._send(
                    {"results": list(itertools.islice(results, len(each)))}
                    if isinstance(each, list)
                    else next(results)
                )
        return None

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
