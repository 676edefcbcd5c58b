"""Requests that are too much work for one commit.

Each borrows its twins, is applied to them a slice at a time away from the writer, in turn with the
others, and is then stored whole. Meanwhile other requests for those twins wait. If a twin has been
changed in some other way, the request begins again.
"""

import asyncio
import itertools
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, nullcontext
from functools import partial

from sqlalchemy import Connection

from twinmend_service.errors import OverloadedError, ServiceError, TooLargeError
from twinmend_service.models.serving import Served
from twinmend_service.pacing import SHORT
from twinmend_service.storage import twins
from twinmend_service.storage.database import transaction
from twinmend_service.storage.store import Store
from twinmend_service.storage.twins import Twin
from twinmend_service.twins.group import Group
from twinmend_service.twins.intake import Intake, Result
from twinmend_service.twins.views import FleetObservation
from twinmend_service.twins.work import most_work

_AT_ONCE = 8  # requests, which bounds their memory
_ATTEMPTS = 3
_SLICE, _CROWDED_SLICE = 10_000, 50  # in work
_MOST_COUNTED = 300  # work; an observation's matrix powers mostly serve the next ones too
_MOST_UNDER_LOCKS = 50_000  # work

_Settings = tuple[str, str | None, str]
_Named = tuple[str, str | None]  # the twin and the model of an observation


class _ChangedError(Exception):
    """Something that a group rests on has changed in the store."""


class _Loan:
    """Twins that are out of the cache, and what serves them. Its queries are the writer's."""

    def __init__(self, intake: Intake, fresh: bool) -> None:
        self._intake, self._fresh = intake, fresh
        self.twins: dict[str, Twin] = {}
        self._served: dict[_Settings, Served | ServiceError] = {}
        self.creating: dict[str, str] = {}  # by new twin, its model
        self.entries, self.most_states = 0, 1

    def borrow(self, named: Sequence[tuple[_Named, int]], connection: Connection) -> None:
        intake, ids = self._intake, [twin for (twin, _), _ in named if twin not in self.twins]
        if self._fresh:
            intake.cache.drop(ids)
        intake.read(connection, ids)
        self.twins |= intake.cache.lend(ids)
        uses = Counter[_Settings]()
        for (twin_id, model), count in named:
            if twin := self.twins.get(twin_id):
                uses[twin.model, twin.policy, twin.controller] += count
            elif model := model or self.creating.get(twin_id):
                uses[model, None, ""] += count
                self.creating[twin_id] = model
        for settings, count in uses.items():
            if isinstance(served := self._resolve(connection, settings), Served):
                self.entries += count * len(served.policy.model.states)
                self.most_states = max(self.most_states, len(served.policy.model.states))

    def _resolve(self, connection: Connection, settings: _Settings) -> Served | ServiceError:
        if settings not in self._served:
            try:
                self._served[settings] = self._intake.serving.get(connection, *settings)
            except ServiceError as error:
                self._served[settings] = error
        return self._served[settings]

    def serve(self, model: str, policy: str | None, controller: str) -> Served:
        if isinstance(served := self._served[model, policy, controller], ServiceError):
            raise served
        return served

    def store(self, group: Group, connection: Connection) -> None:
        intake = self._intake
        new = [twin for twin in group.changed.values() if twin.key == 0]
        if not intake.cache.untouched([twin.id for twin in self.twins.values() if twin.key]):
            raise _ChangedError
        with transaction(connection, intake.database.begin_write) if new else nullcontext():
            if (new and not self._can_add(connection, new)) or not intake.save(connection, group):
                raise _ChangedError
        intake.decided.update(group.decided)
        intake.cache.take_back(self.twins)

    def _can_add(self, connection: Connection, new: list[Twin]) -> bool:
        intake, now = self._intake, _Loan(self._intake, False)
        if intake.database.shared:
            intake.serving.catch_up(connection)
        for settings in {(twin.model, None, "") for twin in new}:
            served = now._resolve(connection, settings)
            if not isinstance(served, Served) or served[:2] != self.serve(*settings)[:2]:
                return False
        fit = twins.room(connection, intake.settings.max_twins, len(new)) >= len(new)
        return fit and not twins.get_many(connection, [twin.id for twin in new])


class Bulk:
    def __init__(self, store: Store, intake: Intake) -> None:
        self._store, self._pace, self._intake = store, store.pace, intake
        self._places = asyncio.Semaphore(_AT_ONCE)
        self.held: dict[str, asyncio.Future[None]] = {}  # by twin: done when the last has let go
        self.waiting = 0  # observations

    async def apply(self, observations: Sequence[FleetObservation], bounded: bool) -> list[Result]:
        """Cancelling it applies none, unless they are already being stored."""
        named = Counter([(each["twin"], each.get("model")) for each in observations])
        ids = list({twin for twin, _ in named})
        async with self._holding(ids, len(observations)), self._places:
            for attempt in range(_ATTEMPTS):
                loan = _Loan(self._intake, fresh=attempt > 0)
                try:
                    await self._borrow(loan, named, bounded)
                    return await self._attempt(loan, observations, fresh=attempt > 0)
                except BaseException as error:
                    self._store.submit(lambda _: self._intake.cache.drop(ids), lambda *_: None)
                    if not isinstance(error, _ChangedError):
                        raise
            if len(observations) * most_work(loan.most_states) > _MOST_UNDER_LOCKS:
                raise OverloadedError("another sender keeps changing the same twins")
            return await self._store.run(partial(self._intake.apply, observations=[*observations]))

    @asynccontextmanager
    async def _holding(self, ids: list[str], count: int) -> AsyncIterator[None]:
        earlier = {self.held[twin] for twin in ids if twin in self.held}
        released = asyncio.get_running_loop().create_future()
        self.held.update(dict.fromkeys(ids, released))

        def release(_: object = None) -> None:
            for twin in ids:
                if self.held[twin] is released:
                    del self.held[twin]
            released.set_result(None)

        self.waiting += count
        try:
            if earlier:
                await asyncio.wait(earlier)
            yield
        finally:
            self.waiting -= count
            if all(each.done() for each in earlier):
                release()
            else:  # those behind it must still wait for those before it
                asyncio.gather(*earlier).add_done_callback(release)

    async def _borrow(self, loan: _Loan, named: Counter[_Named], bounded: bool) -> None:
        rest = iter(named.items())
        while part := list(itertools.islice(rest, SHORT if self._pace.crowded else 10 * SHORT)):
            await self._store.run(partial(loan.borrow, part))
            if bounded and loan.entries > (limit := self._intake.settings.max_batch_entries):
                raise TooLargeError(
                    f"the batch's beliefs have over {limit:,} entries, one for each state of each "
                    "observation (TWINMEND_MAX_BATCH_ENTRIES); send it in parts"
                )

    async def _attempt(
        self, loan: _Loan, observations: Sequence[FleetObservation], fresh: bool
    ) -> list[Result]:
        store, settings, new = self._store, self._intake.settings, len(loan.creating)
        vacancies = new and await store.read(twins.room, settings.max_twins, new)
        group = Group(observations, loan.twins, loan.serve, settings, vacancies)
        maybe_stale = store.database.shared and not fresh
        done, work = 0, min(most_work(loan.most_states), _MOST_COUNTED)
        try:
            while done < len(observations):
                size = max(int((_CROWDED_SLICE if self._pace.crowded else _SLICE) / work), 1)
                await self._pace.run(group.apply, done, done := done + size)
        except (ValueError, IndexError):  # a cached twin may be of a model with other states
            if maybe_stale:
                raise _ChangedError from None
            raise
        if maybe_stale and group.decided.total() < len(observations):
            raise _ChangedError  # as in `Intake`, no write would show a refusal to be out of date
        if group.resent:
            answer = partial(group.answer_resent, paced=self._pace.paced)
            await store.read_many(len(group.resent), answer)
        await store.run(partial(loan.store, group))
        return group.results
