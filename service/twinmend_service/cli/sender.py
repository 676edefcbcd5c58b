"""Posts a log to one twin, each row exactly once.

A row goes with its time or, if it has none, with its number as its step. The twin is reset where an
episode begins. So the twin itself says how far the log has come, and nothing is kept on this side.
"""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

import twinmend_client
from twinmend import InputError, Model
from twinmend.arrays import Indices
from twinmend.calibration.counting import ActionTiming
from twinmend.calibration.replay import abandoned_warnings, applied_rows
from twinmend.errors import shown
from twinmend.execution import Progress
from twinmend.logs.log import Log
from twinmend.times import microseconds, rfc3339
from twinmend_client import (
    ApiError,
    Client,
    Decision,
    HistoryEntry,
    StepConflictError,
    TimeConflictError,
)

_MAX_NUMBERS = 100_000  # features and beliefs in a batch, which keeps it within the usual limits
_AHEAD_SECONDS = 300  # the service's usual limit


@dataclass
class Sent:
    rows: int
    already_stored: int = 0
    actions: dict[str, int] = field(default_factory=dict)  # advised on the other rows
    misfits: int = 0
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        said = f"sent {self.rows - self.already_stored:,} of {self.rows:,} rows"
        said += f"; {self.already_stored:,} were already stored" if self.already_stored else ""
        advice = ", ".join(f"{action} on {count:,}" for action, count in self.actions.items())
        said += f". Advice: {advice}" if advice else ""
        return said + (f". The model did not fit on {self.misfits:,}." if self.misfits else ".")


class Row(NamedTuple):
    number: int  # from 1
    opens: bool | None  # an episode; None if what came before it is no longer kept
    body: dict[str, Any]


class Part(NamedTuple):
    """The rows of a log that go to one twin."""

    log: Log
    span: range
    model: Model
    timing: ActionTiming

    def rows(self, done: int) -> Iterator[Row]:
        """Yield those after `done` as observations."""
        model, number = self.model, 0
        levels = model.emissions.levels if model.emissions else {}
        for rows, applied in applied_rows(self.log, model, self.timing, self.span):
            for row in range(max(done - number, 0), len(applied)):
                timed, step = self.log.timeline is not None, number + row + 1
                body: dict[str, Any] = (
                    {"time": rfc3339(int(rows.times[row]))} if timed else {"step": step}
                )
                body["applied_action"] = model.actions[applied[row]]
                if rows.features.size:
                    body["features"] = [
                        None if math.isnan(v) else levels[n][int(v)] if n in levels else v
                        for n, v in enumerate(rows.features[row].tolist())
                    ]
                else:
                    body["label"] = model.labels[rows.label[row]] if rows.label[row] >= 0 else None
                yield Row(step, bool(rows.starts[row]), body)
            number += len(applied)

    def times(self) -> Indices:
        return np.concatenate([rows.times for rows in self.log.blocks(self.span)])


class _OtherReadingsError(InputError):
    def __init__(self, twin_id: str, step: int) -> None:
        super().__init__(
            f"twin {shown(twin_id)} has readings that are not this log's, as at its step {step:,}. "
            "Name another --twin, or give --new-episode to reset it; its history stays readable"
        )


class Sender:
    def __init__(
        self, client: Client, twin_id: str, model_name: str, part: Part, new_episode: bool
    ) -> None:
        """Check the log against the model, and the twin against the log. Nothing is changed."""
        self._client, self.twin_id, self._model_name = client, twin_id, model_name
        self._part, self._twin = part, client.twin(twin_id)
        self._timed = part.log.timeline is not None
        next(part.rows(0))  # this looks up every name in the log
        if self._timed and (last := int(part.times().max())) / 1e6 > time.time() + _AHEAD_SECONDS:
            raise InputError(
                f"{shown(twin_id)} has a row at {rfc3339(last)}, which is in the future. If its "
                "times are local, give --timezone"
            )
        self._abandoned, self._must_reset = 0, False
        try:
            self._done = self._stored_rows()
        except _OtherReadingsError:
            if not new_episode:
                raise
            self._done, self._must_reset = 0, True

    def send(self, batch: int, progress: Progress) -> Sent:
        model, done = self._part.model, self._done
        size = max(min(batch, _MAX_NUMBERS // (len(model.states) + len(model.feature_names))), 1)
        sent, failed_at = Sent(len(self._part.span), done), None
        if (state := self._state()) is None:
            self._client.twin(self.twin_id, model=self._model_name, mode="advisory").state()
        elif state.initial_belief or state.pinned or state.controller["name"] != "pomdp":
            sent.warnings.append(
                "The twin keeps its own initial belief, policy or controller, so its history may "
                "differ from a replay."
            )
        if self._must_reset:
            self._twin.reset()
        while done < sent.rows:
            try:
                for decision in self._post(done, size):
                    done += 1
                    sent.actions[decision.action] = sent.actions.get(decision.action, 0) + 1
                    sent.misfits += decision.misfit
                    if done % size == 0:
                        progress(done / sent.rows)
            except (StepConflictError, TimeConflictError, twinmend_client.OverloadedError):
                # An answer was lost, or a row found no room. Ask the twin where to go on.
                if (stored := self._stored_rows(checked=done)) == failed_at:
                    raise
                done = failed_at = stored
        sent.warnings += abandoned_warnings(self._abandoned)
        return sent

    def _post(self, done: int, size: int) -> Iterator[Decision]:
        running = None
        for rows in _batches(self._part.rows(done), size):
            # The rows after a refused one are refused too, so that none leaves a gap.
            strict = {} if self._timed else {"expect_next": True}
            bodies = [row.body | {"twin": self.twin_id} | strict for row in rows]
            if rows[0].opens and rows[0].number > 1:
                self._twin.reset()  # which changes nothing if a run that was cut off has done so
                bodies[0].pop("expect_next", None)
                running = None
            for result in self._client.observe_many(cast(Any, bodies)):
                if isinstance(result, ApiError):
                    raise result
                self._abandoned += running not in (None, result.applied_action)
                running = result.action if result.in_progress else None
                yield result

    def _state(self) -> twinmend_client.TwinState | None:
        try:
            state = self._twin.state()
        except twinmend_client.TwinNotFoundError:
            return None
        if state.model != self._model_name:
            raise InputError(
                f"twin {shown(self.twin_id)} uses model {shown(state.model)}; name another --twin"
            )
        return state

    def _stored_rows(self, checked: int = 0) -> int:
        """Return how many of the log's rows the twin has had, the first `checked` being known."""
        if (state := self._state()) is None:
            return 0
        if self._timed:
            return self._stored_by_time(state)
        last = self._matched(state, self._stored(state, state.step, checked))
        if state.step is not None and state.observations < last:  # it has skipped steps
            raise _OtherReadingsError(self.twin_id, state.step)
        return last

    def _stored_by_time(self, state: twinmend_client.TwinState) -> int:
        """The twin's last reading is a row with that time, or comes before them all."""
        episode = state.episode - (state.step is None)
        latest = self._twin.history(limit=1, newest_first=True, episode=episode) if episode else []
        if not latest or latest[0].measured_at is None:
            if state.step is None:
                return 0
            raise _OtherReadingsError(self.twin_id, state.step)
        times, last = self._part.times(), microseconds(latest[0].measured_at)
        for number in np.flatnonzero(times == last)[::-1] + 1:
            with suppress(_OtherReadingsError):
                if done := self._matched(state, self._stored(state, int(number), 0)):
                    return done
        if state.step is None or last < times.min():
            return 0
        raise _OtherReadingsError(self.twin_id, state.step)

    def _matched(self, state: twinmend_client.TwinState, newest_first: Iterator[Row]) -> int:
        stored = list(newest_first)[::-1]
        rows, nothing = self._part.rows(stored[0].number - 1 if stored else 0), Row(0, False, {})
        for each in stored:
            row = next(rows, nothing)
            goes_on = self._timed and row.number == 1  # from an earlier log
            if each.body != row.body or not (each.opens in (None, row.opens) or goes_on):
                if state.step is None:  # it was reset, so nothing is in the way
                    return 0
                raise _OtherReadingsError(self.twin_id, each.number)
        last = stored[-1].number if stored else 0
        return last if state.step is not None or next(rows, nothing).opens else 0

    def _stored(
        self, state: twinmend_client.TwinState, last: int | None, checked: int
    ) -> Iterator[Row]:
        """Yield the readings that the twin keeps, from row `last` back to 1 or to `checked`."""
        latest, oldest = state.episode - (state.step is None), max(checked, 1)
        number = None if last is None else last + 1
        for episode in range(latest, 0, -1):
            limit = None if number is None else max(number - oldest, 0) + 1
            entries = self._twin.history(limit=limit, newest_first=True, episode=episode)
            for entry, before in itertools.zip_longest(entries, entries[1:]):
                opens = False if before else None
                if not before and episode > 1 and self._twin.history(limit=1, episode=episode - 1):
                    opens = True
                number = number - 1 if self._timed and number else entry.step
                yield Row(number, opens, _as_sent(entry))
                if number <= oldest:
                    return
            if not entries:
                return


def _batches(rows: Iterator[Row], size: int) -> Iterator[list[Row]]:
    """An episode begins a batch."""
    batch: list[Row] = []
    for row in rows:
        if batch and (row.opens or len(batch) == size):
            yield batch
            batch = []
        batch.append(row)
    yield batch


def _as_sent(entry: HistoryEntry) -> dict[str, Any]:
    features, at = entry.features and list(entry.features.values()), entry.measured_at
    body: dict[str, Any] = {"time": rfc3339(microseconds(at))} if at else {"step": entry.step}
    body |= {"applied_action": entry.applied_action}
    body |= {"features": features} if features else {"label": entry.label}
    others = {"likelihoods": entry.likelihoods, "elapsed": entry.elapsed}
    return body | {key: value for key, value in others.items() if value is not None}
