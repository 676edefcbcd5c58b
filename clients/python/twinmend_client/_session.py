"""Requests with retries, pages and polling, as flows."""

import email.utils
import json
import math
import random
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

import httpx

from twinmend_client._errors import (
    ApiError,
    NotFoundError,
    UnreachableError,
    WaitTimeoutError,
    error_for,
)
from twinmend_client._flow import Flow
from twinmend_client._records import Record

_Record = TypeVar("_Record", bound=Record)

_RETRIED_STATUSES = frozenset({429, 502, 503, 504})
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_NEVER_APPLIED = frozenset({"overloaded", "model_not_ready"})
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_PAGE = 1000


def path(*parts: object) -> str:
    for part in map(str, parts):
        if part in ("", ".", "..") or "/" in part:  # the URL would lead elsewhere
            detail = f"{part!r} cannot be an id or a name"
            raise error_for({"status": 422, "code": "invalid_request", "detail": detail})
    return "/v1/" + "/".join(quote(str(part), safe=":") for part in parts)


class Session:
    def __init__(self, http: httpx.Client | httpx.AsyncClient, retry_for: float) -> None:
        self._http = http
        self._retry_for = retry_for

    def send(
        self,
        method: str,
        url: str,
        body: Any = None,
        *,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        repeat_body: Any = None,
        patience: int = 1,
    ) -> Flow[httpx.Response]:
        """Send a request until it is answered or the time for retries is up.

        Every caller makes its request safe to repeat. Once an attempt may have arrived,
        `repeat_body` takes the place of `body`, if it is given. An answer may take `patience`
        times the usual timeout.
        """
        make = partial(self._request, method, url, query or {}, headers or {}, patience)
        request = make(body)
        deadline = time.monotonic() + self._retry_for
        backoff, maybe_applied = _FIRST_PAUSE, False
        while True:
            failure: Exception
            pause = random.uniform(backoff / 2, backoff)
            try:
                response: httpx.Response = yield request
            except httpx.RequestError as error:
                failure = UnreachableError(f"no answer to {method} {request.url}: {error!r}")
                failure.__cause__ = error
                again = not isinstance(error, httpx.UnsupportedProtocol | httpx.LocalProtocolError)
                maybe_applied |= not isinstance(error, _NEVER_SENT)
            else:
                if response.is_success:
                    return response
                failure = _refusal(response)
                if method == "DELETE" and maybe_applied and isinstance(failure, NotFoundError):
                    return response  # an earlier attempt did it
                again = response.status_code in _RETRIED_STATUSES
                maybe_applied |= failure.code not in _NEVER_APPLIED
                pause = max(pause, _retry_after(response))
            if not again or time.monotonic() + pause > deadline:
                raise failure
            if maybe_applied and repeat_body is not None:
                request = make(repeat_body)
            yield pause
            backoff = min(2 * backoff, _LONGEST_PAUSE)

    def _request(
        self,
        method: str,
        url: str,
        query: Mapping[str, Any],
        headers: Mapping[str, str],
        patience: int,
        body: Any,
    ) -> httpx.Request:
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body, default=_plain, separators=(",", ":")).encode()
            headers = {"Content-Type": "application/json", **headers}
        params = {name: value for name, value in query.items() if value is not None}
        usual = self._http.timeout
        timeout = httpx.Timeout(**usual.as_dict() | {"read": usual.read and usual.read * patience})
        return self._http.build_request(
            method, url, content=body, params=params or None, headers=headers, timeout=timeout
        )

    def record(
        self, kind: type[_Record], method: str, url: str, body: Any = None, **options: Any
    ) -> Flow[_Record]:
        return kind._read((yield from self.send(method, url, body, **options)).json())

    def records(
        self, kind: type[_Record], url: str, limit: int | None = None, /, **query: Any
    ) -> Flow[list[_Record]]:
        """Follow a list's pages to its end, or to `limit` items."""
        found: list[_Record] = []
        while limit is None or len(found) < limit:
            query["limit"] = _PAGE if limit is None else min(limit - len(found), _PAGE)
            page = (yield from self.send("GET", url, query=query)).json()
            found += map(kind._read, page["items"])
            query["cursor"] = page["next"]
            if page["next"] is None:
                break
        return found

    def poll(
        self, kind: type[_Record], url: str, done: Callable[[_Record], bool], timeout: float | None
    ) -> Flow[_Record]:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        pause = _FIRST_PAUSE
        while not done(record := (yield from self.record(kind, "GET", url))):
            if time.monotonic() >= deadline:
                raise WaitTimeoutError(f"{url} was not finished after {timeout} s")
            yield pause
            pause = min(1.5 * pause, 0.5)
        return record


def _plain(value: Any) -> Any:
    """Let callers pass NumPy's arrays and numbers, any mapping, and moments."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


def _refusal(response: httpx.Response) -> ApiError:
    """Read a problem document, or make one for an answer from something like a proxy."""
    try:
        return error_for(response.json())
    except (ValueError, KeyError, TypeError):
        detail = response.text.strip()[:200] or response.reason_phrase
        return error_for({"status": response.status_code, "code": "http_error", "detail": detail})


def _retry_after(response: httpx.Response) -> float:
    value = response.headers.get("Retry-After", "0")
    try:
        if value.isdecimal():
            return float(value)
        return float(email.utils.parsedate_to_datetime(value).timestamp() - time.time())
    except ValueError:
        return 0.0
