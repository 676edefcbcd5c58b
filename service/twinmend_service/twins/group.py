"""A group of observations, applied to the twins in memory."""

import bisect
import time
from collections import Counter
from typing import Any

import msgspec
from sqlalchemy import Connection

from twinmend import InputError, Model
from twinmend.errors import shown
from twinmend_service.errors import (
    InvalidObservationError,
    LimitReachedError,
    ModelMismatchError,
    OverloadedError,
    ServiceError,
    StepConflictError,
    TwinNotFoundError,
)
from twinmend_service.models.serving import Served, Serving
from twinmend_service.storage import history, records, twins
from twinmend_service.storage.records import Record
from twinmend_service.storage.twins import Chunk, Twin
from twinmend_service.twins import stepping
from twinmend_service.twins.readings import Step, prepare
from twinmend_service.twins.views import FleetObservation, decision
from twinmend_service.wire import MAX_INTEGER, check_id

_MAX_BELIEF_ENTRIES = 1_000_000  # in one group's answers; it takes a model with 100 states


def waves_of(ids: list[str]) -> list[list[int]]:
    """Split positions so that the n-th wave holds each twin's n-th observation."""
    if len(set(ids)) == len(ids):
        return [list(range(len(ids)))]
    waves: list[list[int]] = []
    seen: dict[str, int] = {}
    for position, twin_id in enumerate(ids):
        turn = seen[twin_id] = seen.get(twin_id, -1) + 1
        if turn == len(waves):
            waves.append([])
        waves[turn].append(position)
    return waves


class _Lane(msgspec.Struct):
    """The twins of a wave that share a policy."""

    served: Served
    model: Model
    members: list[tuple[int, Twin]] = msgspec.field(default_factory=list)  # with their positions
    steps: list[Step] = msgspec.field(default_factory=list)


class Group:
    """It changes the twins that it is given, and adds to them those that it creates."""

    def __init__(
        self,
        connection: Connection,
        observations: list[FleetObservation],
        cached: dict[str, Twin],
        serving: Serving,
        keep: int,
        vacancies: int,
    ) -> None:
        self._connection, self._observations, self._twins = connection, observations, cached
        self._serving, self._keep, self._vacancies = serving, keep, vacancies
        self._now = time.time()
        self._room = _MAX_BELIEF_ENTRIES
        self._sealed: dict[str, list[Chunk]] = {}
        self._unexpected: dict[str, int] = {}  # by twin, a step that was refused as not the next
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

    def apply(self, wave: list[int]) -> None:
        """Answer observations of distinct twins, filtering those of one policy together."""
        lanes: dict[tuple[str, str | None, str], _Lane] = {}
        for position in wave:
            observation = self._observations[position]
            try:
                twin = self._twin(observation)
                kind = twin.model, twin.policy, twin.controller
                lane = lanes.get(kind)
                if lane is None:
                    served = self._serving.get(self._connection, *kind)
                    lane = lanes[kind] = _Lane(served, served.policy.model)
                step = prepare(observation, twin, lane.model)
                self._make_room(len(lane.model.states))
                if observation.get("expect_next"):
                    self._expect_next(twin, step.record.step)
                if step.gap == 1 and step.record.step <= MAX_INTEGER:
                    repeated = None
                else:
                    repeated = self._out_of_turn(twin, step)
                if repeated is None:
                    lane.members.append((position, twin))
                    lane.steps.append(step)
                else:
                    self.results[position] = decision(twin, repeated, lane.model)
            except InputError as error:
                self.results[position] = InvalidObservationError(str(error))
            except ServiceError as error:
                self.results[position] = error.with_traceback(None)
        for lane in lanes.values():
            model = lane.model
            if lane.steps:
                stepping.decide(lane.steps, lane.served, self._now)
                for action, count in Counter([step.record.action for step in lane.steps]).items():
                    self.decided[lane.members[0][1].model, model.actions[action]] += count
            for (position, twin), step in zip(lane.members, lane.steps, strict=True):
                self._append(twin, step.record)
                twin.attention = twins.attention(step.record, model.nominal, model.idle)
                self.results[position] = decision(twin, step.record, model)

    def _twin(self, observation: FleetObservation) -> Twin:
        twin = self._twins.get(observation["twin"])
        model = observation.get("model")
        if twin is None:
            twin_id = observation["twin"]
            if model is None:
                raise TwinNotFoundError(
                    f"there is no twin {shown(twin_id)}; give `model` to create it"
                )
            if self._vacancies <= 0:
                raise too_many_twins()
            self._vacancies -= 1
            return Twin(
                0, check_id(twin_id, "twin id"), model, "closed_loop", None, "", None, self._now
            )
        if model is not None and model != twin.model:
            raise other_model(twin, model)
        return twin

    def _make_room(self, entries: int) -> None:
        self._room -= entries
        if self._room < 0:
            raise OverloadedError("too many large beliefs are being answered at once")

    def _expect_next(self, twin: Twin, number: int) -> None:
        """The steps after a refused one are refused too, so that their sender keeps its order."""
        last = twin.last.step if twin.last else 0
        follows = self._unexpected.get(twin.id) == number - 1
        if number != last + 1 or follows:
            self._unexpected[twin.id] = number
            raise _conflict(twin, number, "follows a refused one" if follows else "is not the next")

    def _out_of_turn(self, twin: Twin, step: Step) -> Record | None:
        """Allow a gap, refuse a step that is wrong, or return the record of one sent again."""
        if step.record.step > MAX_INTEGER:
            why = "is past the largest step; reset the twin"
        elif step.gap > 1:
            return None
        elif (record := self._stored(twin, step.record.step)) is None:
            why = "is not in its history"
        elif step.repeats(record):
            return record
        else:
            why = "was stored with other content"
        raise _conflict(twin, step.record.step, why)

    def _stored(self, twin: Twin, number: int) -> Record | None:
        unsaved = self._sealed.get(twin.id, [])
        index = bisect.bisect_left(unsaved, number, key=lambda chunk: chunk.last_step)
        nearby = records.decode(unsaved[index].records if index < len(unsaved) else twin.recent)
        if number < nearby[0].step and index == 0:
            nearby = history.chunk_with(self._connection, twin, number, self._keep)
        return next((record for record in nearby if record.step == number), None)

    def _append(self, twin: Twin, record: Record) -> None:
        # First chunks vary in size, so that a fleet that starts together does not seal together.
        head_start = 0 if twin.sealed else twin.key * 97 % (records.FULL_BYTES - 100)
        if len(twin.recent) + head_start >= records.FULL_BYTES and twin.last is not None:
            self._sealed.setdefault(twin.id, []).append(twin.seal())
        twin.recent = records.appended(twin.recent, record)
        twin.last = record
        self.changed[twin.id] = twin
        if twin.key == 0:
            self._twins[twin.id] = twin


def _conflict(twin: Twin, number: int, why: str) -> StepConflictError:
    last = twin.last.step if twin.last else 0
    return StepConflictError(
        f"twin {shown(twin.id)} is at step {last}, and step {number} {why}", current_step=last
    )


def other_model(twin: Twin, model: str) -> ModelMismatchError:
    return ModelMismatchError(
        f"twin {shown(twin.id)} uses model {shown(twin.model)}, not {shown(model)}; "
        "delete the twin to change its model"
    )


def too_many_twins() -> LimitReachedError:
    return LimitReachedError("there are as many twins as TWINMEND_MAX_TWINS allows; delete some")
