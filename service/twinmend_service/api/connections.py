"""Keeps connections within the process's limit of open files.

At that limit the event loop resets each new connection, a probe's too, and says nothing.
"""

import logging
import resource
import time
from contextlib import suppress
from typing import Any

import uvicorn

log = logging.getLogger(__name__)

_RESERVED = 128  # files: for the store, the workers, and connections that come all at once
_WANTED = 2**16
_QUIET_SECONDS = 60


def room_for_requests(max_requests: int) -> tuple[int, int]:
    """Raise the limit if the system allows. Return how many requests fit, and connections."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = max_requests + 2 * _RESERVED
    for wanted in (max(_WANTED, needed), needed):  # macOS may grant less than its hard limit
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if 0 <= soft < allowed:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
                soft = allowed
    files = needed + _WANTED if soft == resource.RLIM_INFINITY else soft
    reserved = min(_RESERVED, files // 4)
    if (requests := min(max_requests, files - 2 * reserved)) < max_requests:
        log.warning(
            "only %d files may be open, so %d requests and streams are taken at a time, not %d; "
            "raise `ulimit -n` to %d",
            *(files, requests, max_requests, needed),
        )
    return requests, files - reserved


class Server(uvicorn.Server):
    """Past `max_connections`, it closes those that are only being kept alive."""

    def __init__(self, config: uvicorn.Config, max_connections: int) -> None:
        super().__init__(config)
        self._max_connections, self._warned_at = max_connections, -float(_QUIET_SECONDS)
        self._seen: set[Any] = set()

    async def on_tick(self, counter: int) -> bool:
        connections = self.server_state.connections
        crowded = len(connections) > self._max_connections
        if crowded:
            for each in connections & self._seen:  # a newer one has yet to send its request
                if isinstance(each, self.config.http_protocol_class):  # and so is no stream
                    each.shutdown()  # at once if it is idle, or else after its answer
            if time.monotonic() - self._warned_at >= _QUIET_SECONDS:
                self._warned_at = time.monotonic()
                log.warning("%d connections are open; closing the idle ones", len(connections))
        self._seen = set(connections) if crowded else set()
        return await super().on_tick(counter)
