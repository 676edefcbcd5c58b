"""Chooses which of the waiting requests share the next commit. It runs on the writer thread.

A commit has a budget of work, which requests get in the order of their arrival. Beside live twins,
they rest after spending it, as long work does. A plain step of a small model is never kept waiting:
reading it cost more than applying it will.
"""

import math
import time
from collections.abc import Container, Sequence
from typing import Any

from sqlalchemy import Connection

from twinmend_service.pacing import SHORT, Pace
from twinmend_service.storage.group_commit import LATER
from twinmend_service.twins.intake import Intake
from twinmend_service.twins.views import FleetObservation
from twinmend_service.twins.work import Meter

Request = Sequence[FleetObservation]

IN_BULK = object()
"""In place of a request's results: it is too much for one commit, or must wait for its twins."""

_TRIFLE = 2


class Triage:
    def __init__(self, intake: Intake, pace: Pace, held: Container[str]) -> None:
        self._intake, self._pace, self._held = intake, pace, held
        self._rests_until = 0.0

    def apply(self, connection: Connection, requests: list[Request]) -> list[Any]:
        """Return each request's results, `LATER` or `IN_BULK`."""
        began = time.monotonic()
        room = budget = SHORT if began >= self._rests_until else 0.0
        outcomes: list[Any] = [LATER] * len(requests)
        shares, chosen = {}, list[FleetObservation]()
        meter, held = Meter(self._intake, connection), self._held
        for index in self._candidates(connection, requests, budget):
            request = requests[index]
            needed = sum([math.inf if each["twin"] in held else meter.of(each) for each in request])
            if needed > SHORT:
                outcomes[index] = IN_BULK
            elif needed <= max(room, _TRIFLE):
                room -= needed * (needed > _TRIFLE)
                shares[index] = slice(len(chosen), len(chosen) + len(request))
                chosen += request
        results = self._intake.apply(connection, chosen) if chosen else []
        for index, share in shares.items():
            outcomes[index] = results[share]
        if room < budget:
            ended = time.monotonic()
            self._rests_until = ended + self._pace.rest_after(ended - began)
        return outcomes

    def _candidates(
        self, connection: Connection, requests: list[Request], room: float
    ) -> list[int]:
        """Return those that may fit by their length, and cache their twins."""
        candidates, ids = [], []
        for index, request in enumerate(requests):
            if len(request) <= max(room, 1):
                room -= len(request) * (len(request) > 1)
                candidates.append(index)
                ids += [each["twin"] for each in request]
        self._intake.read(connection, ids)
        return candidates
