"""Reading request bodies and writing responses.

Bodies are read here, not by FastAPI: that costs less than half, stops at the size limit, and
takes JSON from `curl -d` as it comes.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Mapping
from functools import cached_property
from typing import Any, Generic, TypeVar

import msgspec
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import TypeAdapter, ValidationError
from starlette.requests import HTTPConnection
from starlette.types import Send

from twinmend import InputError, text
from twinmend_service.api.examples import verbatim
from twinmend_service.errors import (
    InvalidRequestError,
    OverloadedError,
    ServiceError,
    TooLargeError,
)
from twinmend_service.pacing import SHORT
from twinmend_service.service import Service
from twinmend_service.validation import refusal

log = logging.getLogger(__name__)

REFERENCE = "#/components/schemas/{model}"

_MAX_FAULTS = 1000
_STALL_SECONDS = 30
LARGE_BYTES, _MAX_LARGE = 2**17, 16

_ENCODED_AT_ONCE = 50

_large_bodies: set[object] = set()
_Body = TypeVar("_Body")
_encode = msgspec.json.Encoder().encode


def service_of(request: HTTPConnection) -> Service:
    service: Service = request.scope["state"]["service"]
    return service


async def body_chunks(request: Request, limit: int, setting: str) -> AsyncIterator[bytes]:
    """Yield a body, stopping as soon as it is known to be past the limit, or stalls."""
    size, more = 0, True
    declared = int(request.headers.get("content-length", 0))
    while more and max(size, declared) <= limit:
        try:
            async with asyncio.timeout(_STALL_SECONDS):
                message = await request.receive()
        except TimeoutError:
            raise InvalidRequestError(f"the body stalled for {_STALL_SECONDS} s") from None
        if message["type"] == "http.disconnect":
            raise InvalidRequestError("the body was cut short")
        size, more = size + len(message["body"]), message.get("more_body", False)
        if size <= limit:
            yield message["body"]
    if max(size, declared) > limit:
        raise TooLargeError(f"the body is over {limit:,} bytes (TWINMEND_{setting})")


def hold_large_body(holder: object) -> None:
    if len(_large_bodies) >= _MAX_LARGE:
        raise OverloadedError(f"{_MAX_LARGE} large requests are already being handled")
    _large_bodies.add(holder)


release_large_body = _large_bodies.discard


async def read_body(request: Request) -> bytes:
    """Read a whole body. Only so many large ones are held at a time."""
    limit = service_of(request).settings.max_body_bytes
    chunks, size, large = [], 0, None
    async for chunk in body_chunks(request, limit, "MAX_BODY_BYTES"):
        chunks.append(chunk)
        if (size := size + len(chunk)) > LARGE_BYTES and large is None:
            large = asyncio.current_task()
            assert large is not None
            hold_large_body(large)
            large.add_done_callback(release_large_body)
    return b"".join(chunks)


def json_text(body: bytes) -> bytes | str:
    """Take an empty body as `{}`, and undo what Windows tools do to text."""
    if text.marked_encoding(body) is None:
        return body or b"{}"
    try:
        return text.decode(body)
    except InputError as error:
        raise InvalidRequestError(str(error)) from None


class JsonBody(Generic[_Body]):
    """A kind of JSON body: how to read it, and how to describe it for OpenAPI."""

    def __init__(self, kind: type[_Body], **examples: Any) -> None:
        self.adapter = TypeAdapter(kind)
        self._examples = examples

    async def read(self, request: Request) -> _Body:
        return self.parse(json_text(await read_body(request)))

    def parse(self, content: bytes | str) -> _Body:
        try:
            return self.adapter.validate_json(content)
        except ValidationError as error:
            if error.error_count() > _MAX_FAULTS:
                raise InvalidRequestError(
                    f"the body has {error.error_count():,} unknown or wrong fields"
                ) from None
            raise refusal(error.errors(include_url=False), self._fields) from None

    @cached_property
    def schema(self) -> dict[str, Any]:
        return self.adapter.json_schema(ref_template=REFERENCE)

    @property
    def _fields(self) -> list[str]:
        return list(self.schema.get("properties", ()))

    def documented(self) -> dict[str, Any]:
        """The `openapi_extra` of a route that reads this body."""
        content = {"schema": self.schema, "examples": named_examples(self._examples)}
        return {"requestBody": {"required": True, "content": {"application/json": content}}}


def named_examples(examples: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: {"summary": name.replace("_", " ").capitalize(), "value": verbatim(value)}
        for name, value in examples.items()
    }


async def encoded(items: list[Any], service: Service) -> list[Any]:
    """Return what encodes to the same JSON. A long list is encoded here, off the event loop."""
    if len(items) <= SHORT:
        return items
    return await service.store.pace.map(
        lambda part: msgspec.Raw(_encode(part)[1:-1]), items, _ENCODED_AT_ONCE
    )


def reply(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(_encode(content), status, headers, "application/json")


class _Transfer(StreamingResponse):
    async def stream_response(self, send: Send) -> None:
        try:
            await super().stream_response(send)
        except ServiceError as error:  # the server then closes the connection, short of the end
            log.warning("a download was broken off: %s", error.detail)


def download(content: bytes | str | AsyncIterator[str], media_type: str, name: str) -> Response:
    """`name` must be made of an id's characters, which are safe in a header."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    if isinstance(content, bytes | str):
        return Response(content, headers=headers, media_type=media_type)
    return _Transfer(content, headers=headers, media_type=media_type)
