"""A group of observations, applied to the twins in memory.

First each is checked and given its place in its twin's order. Then the core decides for all the
twins of a policy at once. Last, those that were sent again are answered from their records.
"""

import bisect
import itertools
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from sqlalchemy import Connection

from twinmend import InputError, Model
from twinmend.errors import shown
from twinmend.evidence.labels import NO_LABEL
from twinmend.filtering.readings import Reading
from twinmend.filtering.updater import Twins
from twinmend.times import rfc3339
from twinmend_service.errors import (
    InvalidObservationError,
    LimitReachedError,
    ModelMismatchError,
    OverloadedError,
    ServiceError,
    StepConflictError,
    TimeConflictError,
    TwinNotFoundError,
)
from twinmend_service.models.serving import Served, Serving
from twinmend_service.settings import Settings
from twinmend_service.storage import history, records, twins
from twinmend_service.storage.records import Record
from twinmend_service.storage.twins import Chunk, Twin
from twinmend_service.twins.views import FleetObservation, decided, starting_belief
from twinmend_service.wire import MAX_INTEGER, check_id

_MAX_BELIEF_ENTRIES = 1_000_000  # in one group's answers; it takes a model with 100 states


class _Pending(msgspec.Struct, gc=False):
    """A twin, and its readings that wait for a decision."""

    twin: Twin
    served: Served
    model: Model
    step: int | None  # of its latest reading, these included
    time: int | None  # likewise
    readings: list[Reading] = []
    positions: list[int] = []  # in the group


class _Lane(NamedTuple):
    """The twins with the same settings."""

    served: Served
    members: list[_Pending]


class Group:
    """It changes the twins that it is given, and adds to them those that it creates."""

    def __init__(
        self,
        connection: Connection,
        observations: list[FleetObservation],
        cached: dict[str, Twin],
        serving: Serving,
        settings: Settings,
        vacancies: int,
    ) -> None:
        self._connection, self._observations, self._twins = connection, observations, cached
        self._serving, self._settings, self._vacancies = serving, settings, vacancies
        self._now = time.time()
        self._room = _MAX_BELIEF_ENTRIES
        self._pending: dict[str, _Pending] = {}
        self._lanes: dict[tuple[str | None, ...], _Lane] = {}
        self._resent: list[tuple[int, _Pending, Reading]] = []  # each with its twin as it was then
        self._unexpected: dict[str, int] = {}  # by twin, a step that was refused as not the next
        self._nearby: dict[str, list[Record]] = {}  # by twin, where a resent one was last sought
        self._sealed: dict[str, list[Chunk]] = {}
        self.changed: dict[str, Twin] = {}
        self.decided: Counter[tuple[str, str]] = Counter()  # by model and action
        self.results: list[Any] = [None] * len(observations)

    def chunks(self) -> list[Chunk]:
        """The rows for `history`. Ask once new twins have their keys."""
        return [
            Chunk(self.changed[twin_id].key, *chunk[1:])
            for twin_id, sealed in self._sealed.items()
            for chunk in sealed
        ]

    def apply(self) -> None:
        for position, observation in enumerate(self._observations):
            try:
                self._admit(position, observation)
            except InputError as error:
                self.results[position] = InvalidObservationError(str(error))
            except ServiceError as error:
                self.results[position] = error.with_traceback(None)
        for lane in self._lanes.values():
            # Twins with one reading each are filtered in far fewer operations if kept apart.
            self._decide([each for each in lane.members if len(each.readings) == 1])
            self._decide([each for each in lane.members if len(each.readings) > 1])
        for position, pending, reading in self._resent:
            self.results[position] = self._repeat(pending, reading)

    def _admit(self, position: int, observation: FleetObservation) -> None:
        given: Callable[[str], Any] = observation.get
        pending = self._pending.get(observation["twin"]) or self._begin(observation)
        twin, last, model = pending.twin, pending.step, pending.model
        if given("model") not in (None, twin.model):
            raise other_model(twin, given("model"))
        step, features, likelihoods = given("step"), given("features"), given("likelihoods")
        if "label" not in observation and features is None and likelihoods is None:
            raise InputError(
                "give `label`, `likelihoods` or `features`; a null `label` is no reading"
            )
        reading = model.reading(
            (last or 0) + 1 if step is None else step,
            given("label"),
            given("applied_action"),
            features,
            likelihoods,
            given("elapsed"),
            given("action_finished"),
            given("time"),
        )
        if reading.time is not None:
            self._check_time(observation, reading.time)
        self._room -= len(model.states)
        if self._room < 0:
            raise OverloadedError("too many large beliefs are being answered at once")
        if given("expect_next"):
            self._expect_next(pending, reading)
        if reading.step > MAX_INTEGER:
            raise _conflict(
                pending, Reading(reading.step), "is past the largest step; reset the twin"
            )
        mine, latest = (
            (reading.step, last) if reading.time is None else (reading.time, pending.time)
        )
        if latest is not None and mine <= latest:
            self._resent.append((position, replace(pending), reading))
            return
        if twin.key == 0 and not pending.readings:
            self._vacancies -= 1
            self._twins[twin.id], self._pending[twin.id] = twin, pending
        pending.step = reading.step
        pending.time = pending.time if reading.time is None else reading.time
        pending.readings.append(reading)
        pending.positions.append(position)

    def _begin(self, observation: FleetObservation) -> _Pending:
        """A new twin counts only once an observation of it has been admitted."""
        twin_id, model = observation["twin"], observation.get("model")
        if (twin := self._twins.get(twin_id)) is None:
            if model is None:
                raise TwinNotFoundError(
                    f"there is no twin {shown(twin_id)}; give `model` to create it"
                )
            if self._vacancies <= 0:
                raise too_many_twins()
            check_id(twin_id, "twin id")
            twin = Twin(0, twin_id, model, "closed_loop", None, "", None, self._now)
        settings = twin.model, twin.policy, twin.controller, twin.mode
        if (lane := self._lanes.get(settings)) is None:
            served = self._serving.get(self._connection, *settings[:3])
            lane = self._lanes[settings] = _Lane(served, [])
        served, members = lane
        pending = _Pending(twin, served, served.policy.model, twin.memory.step, twin.memory.time)
        members.append(pending)
        if twin.key != 0:
            self._pending[twin_id] = pending
        return pending

    def _check_time(self, observation: FleetObservation, time: int) -> None:
        if observation.get("step") is not None or observation.get("expect_next"):
            raise InputError("`time` takes the place of `step` and `expect_next`; leave them out")
        if (ahead := time / 1e6 - self._now) > self._settings.max_clock_skew:
            raise InputError(
                f"time: {rfc3339(time)} is {ahead:,.0f} s ahead of the service's clock; the limit "
                f"is {self._settings.max_clock_skew:g} s (TWINMEND_MAX_CLOCK_SKEW)"
            )

    def _expect_next(self, pending: _Pending, reading: Reading) -> None:
        """The steps after a refused one are refused too, so that their sender keeps its order."""
        follows = self._unexpected.get(pending.twin.id) == reading.step - 1
        if reading.step != (pending.step or 0) + 1 or follows:
            self._unexpected[pending.twin.id] = reading.step
            why = "follows a refused one" if follows else "is not the next"
            raise _conflict(pending, reading, why)

    def _decide(self, members: list[_Pending]) -> None:
        if not members:
            return
        first, served = members[0].twin, members[0].served
        model, now, results = served.policy.model, self._now, self.results
        priors = [
            starting_belief(each.twin, model) if each.twin.last is None else each.twin.last.belief
            for each in members
        ]
        readings = [reading for each in members for reading in each.readings]
        updated, actions, values = served.advisor.advise(
            Twins(
                np.fromiter(itertools.chain(*priors), np.float64).reshape(len(priors), -1),
                [each.twin.memory for each in members],
                readings,
                [len(each.readings) for each in members],
                first.mode == "closed_loop",
            )
        )
        for action, count in Counter(actions).items():
            self.decided[first.model, model.actions[action]] += count
        columns = updated.beliefs.tolist(), updated.reset.tolist(), updated.misfit.tolist()
        rows = zip(readings, updated.intervals, *columns, actions, values, strict=True)
        for pending, prior, memory in zip(members, priors, updated.memories, strict=True):
            twin, last_time = pending.twin, pending.twin.memory.time
            for position in pending.positions:
                reading, interval, belief, reset, misfit, action, value = next(rows)
                record = Record(
                    reading.step,
                    None if reading.label == NO_LABEL else reading.label,
                    interval.action,
                    reading.action is not None,
                    belief,
                    now,
                    reset,
                    action,
                    value,
                    served.version,
                    served.policy_id,
                    misfit,
                    b"",
                    reading.elapsed,
                    reading.likelihoods,
                    reading.features,
                    None,
                    reading.finished,
                    interval.running_for,
                    reading.time,
                    prior if twin.last is None else None,
                )
                self._append(twin, record, last_time)
                last_time = last_time if reading.time is None else reading.time
                results[position] = decided(twin, record, model)
            twin.memory = memory
            twin.attention = twins.attention(record, model.nominal, model.idle)
            self.changed[twin.id] = twin

    def _append(self, twin: Twin, record: Record, last_time: int | None) -> None:
        # First chunks vary in size, so that a fleet that starts together does not seal together.
        head_start = 0 if twin.sealed else twin.key * 97 % (records.FULL_BYTES - 100)
        if len(twin.recent) + head_start >= records.FULL_BYTES and twin.last is not None:
            self._sealed.setdefault(twin.id, []).append(twin.seal(last_time))
        records.append(twin.recent, record)
        twin.last = record

    def _repeat(self, pending: _Pending, reading: Reading) -> Any:
        """Return the stored decision for a reading that was sent again, or else the conflict."""
        if (record := self._stored(pending, reading)) is None:
            return _conflict(pending, reading, "is not in its history")
        reading.step = record.step
        if reading.action is None and not record.applied_was_given:
            reading.action = record.applied
        if reading != record.reading():
            return _conflict(pending, reading, "was stored with other content")
        return decided(pending.twin, record, pending.model, repeated=True)

    def _stored(self, pending: _Pending, reading: Reading) -> Record | None:
        """Find the record with a reading's time or, if it has none, its step."""
        column, field, wanted = "last_step", "step", reading.step
        if reading.time is not None:
            column, field, wanted = "last_time", "measured_at", reading.time

        def reaches(chunk: Chunk) -> bool:
            return (last := getattr(chunk, column)) is not None and last >= wanted

        def among(nearby: list[Record]) -> Record | None:
            self._nearby[twin.id] = nearby
            return next((each for each in nearby if getattr(each, field) == wanted), None)

        twin, unsaved = pending.twin, self._sealed.get(pending.twin.id, [])
        index = bisect.bisect_left(unsaved, True, key=reaches)
        chunk = unsaved[index].records if index < len(unsaved) else twin.recent
        keep = self._settings.history_limit + len(pending.readings)  # which push none out yet
        return (
            among(self._nearby.get(twin.id, []))
            or among(records.decode(chunk))
            or among(history.chunk_with(self._connection, twin, column, wanted, keep))
        )


def _conflict(pending: _Pending, reading: Reading, why: str) -> ServiceError:
    twin, step = f"twin {shown(pending.twin.id)}", pending.step or 0
    if reading.time is None or pending.time is None:
        detail = f"{twin} is at step {step}, and step {reading.step} {why}"
        return StepConflictError(detail, current_step=step)
    time = rfc3339(pending.time)
    detail = f"{twin} is at {time}, and the time {rfc3339(reading.time)} {why}"
    return TimeConflictError(detail, current_time=time, current_step=step)


def other_model(twin: Twin, model: str) -> ModelMismatchError:
    return ModelMismatchError(
        f"twin {shown(twin.id)} uses model {shown(twin.model)}, not {shown(model)}; "
        "delete the twin to change its model"
    )


def too_many_twins() -> LimitReachedError:
    return LimitReachedError("there are as many twins as TWINMEND_MAX_TWINS allows; delete some")
