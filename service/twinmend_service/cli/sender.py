"""Posts a log to one twin, each row exactly once.

A row's step is its number in the log, and the twin is reset where an episode begins. So the twin
itself says how far the log has come, and nothing is kept on this side.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import twinmend_client
from twinmend import InputError, Model
from twinmend.calibration.counting import ActionTiming
from twinmend.calibration.log import Log
from twinmend.calibration.replay import abandoned_warnings, applied_rows
from twinmend.errors import shown
from twinmend.execution import Progress
from twinmend_client import ApiError, Client, Decision, HistoryEntry, StepConflictError

_MAX_NUMBERS = 100_000  # features and beliefs in a batch, which keeps it within the usual limits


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


class _Stored(NamedTuple):
    step: int
    body: dict[str, Any]
    opens: bool | None  # an episode; None if what came before it is no longer kept


class _OtherReadingsError(InputError):
    def __init__(self, twin_id: str, step: int) -> None:
        super().__init__(
            f"twin {shown(twin_id)} has readings that are not this log's, as at its step {step:,}. "
            "Name another --twin, or give --new-episode to reset it; its history stays readable"
        )


class Sender:
    def __init__(
        self,
        client: Client,
        twin_id: str,
        model_name: str,
        model: Model,
        log: Log,
        timing: ActionTiming,
        new_episode: bool,
    ) -> None:
        """Check the log against the model, and the twin against the log. Nothing is changed."""
        self._client, self.twin_id, self._model_name = client, twin_id, model_name
        self._model, self._log, self._timing = model, log, timing
        self._twin = client.twin(twin_id)
        next(self._rows(0))  # this looks up every name in the log
        self._abandoned, self._must_reset = 0, False
        try:
            self._done = self._stored_rows()
        except _OtherReadingsError:
            if not new_episode:
                raise
            self._done, self._must_reset = 0, True

    def send(self, batch: int, progress: Progress) -> Sent:
        model, done = self._model, self._done
        size = max(min(batch, _MAX_NUMBERS // (len(model.states) + len(model.feature_names))), 1)
        sent, failed_at = Sent(self._log.rows, done), None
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
                    done = decision.step
                    sent.actions[decision.action] = sent.actions.get(decision.action, 0) + 1
                    sent.misfits += decision.misfit
                    if done % size == 0:
                        progress(done / sent.rows)
            except (StepConflictError, twinmend_client.OverloadedError):
                # An answer was lost, or a row found no room. Ask the twin where to go on.
                if (stored := self._stored_rows(checked=done)) == failed_at:
                    raise
                done = failed_at = stored
        sent.warnings += abandoned_warnings(self._abandoned)
        return sent

    def _post(self, done: int, size: int) -> Iterator[Decision]:
        for _, episode in itertools.groupby(self._rows(done), key=lambda row: row[0]):
            running = None
            while rows := list(itertools.islice(episode, size)):
                # The rows after a refused one are refused too, so that none leaves a gap.
                bodies = [body | {"twin": self.twin_id, "expect_next": True} for _, body in rows]
                first, opening = rows[0]
                if first == opening["step"] > 1:
                    self._reset_after(first - 1)
                    del bodies[0]["expect_next"]
                for result in self._client.observe_many(cast(Any, bodies)):
                    if isinstance(result, ApiError):
                        raise result
                    self._abandoned += running not in (None, result.applied_action)
                    running = result.action if result.in_progress else None
                    yield result

    def _reset_after(self, step: int) -> None:
        """Begin the next episode, unless a request that was cut off has already done so."""
        if self._twin.state().step == step:
            self._twin.reset()

    def _rows(self, done: int) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the rows after `done` as observations, each with its episode's first step."""
        model, step, first = self._model, 0, 1
        for rows, applied in applied_rows(self._log, model, self._timing):
            for row, starts in enumerate(rows.starts.tolist()):
                step += 1
                first = step if starts else first
                if step <= done:
                    continue
                body: dict[str, Any] = {"step": step, "applied_action": model.actions[applied[row]]}
                if rows.features.size:
                    values = rows.features[row].tolist()
                    body["features"] = [None if math.isnan(value) else value for value in values]
                else:
                    body["label"] = model.labels[rows.label[row]] if rows.label[row] >= 0 else None
                yield first, body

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
        stored = list(self._stored(state, checked))[::-1]
        rows = self._rows(stored[0].step - 1 if stored else 0)
        for each in stored:
            first, body = next(rows, (0, {}))
            if each.body != body or each.opens not in (None, first == each.step):
                if state.step is None:  # it was reset, so nothing is in the way
                    return 0
                raise _OtherReadingsError(self.twin_id, each.step)
        last = stored[-1].step if stored else 0
        if state.step is None:
            return last if next(rows, (0, {}))[0] == last + 1 else 0
        if state.observations < last:  # it has skipped steps
            raise _OtherReadingsError(self.twin_id, state.step)
        return last

    def _stored(self, state: twinmend_client.TwinState, checked: int) -> Iterator[_Stored]:
        """Yield the readings that the twin keeps, from its last back to step 1 or to `checked`."""
        latest, oldest = state.episode - (state.step is None), max(checked, 1)
        step = state.step
        for episode in range(latest, 0, -1):
            limit = None if step is None else max(step - oldest, 0) + 2
            entries = self._twin.history(limit=limit, newest_first=True, episode=episode)
            for entry, before in itertools.zip_longest(entries, entries[1:]):
                opens = False if before else None
                if not before and episode > 1 and self._twin.history(limit=1, episode=episode - 1):
                    opens = True
                yield _Stored(entry.step, _as_sent(entry), opens)
                if (step := entry.step) <= oldest:
                    return
            if not entries:
                return


def _as_sent(entry: HistoryEntry) -> dict[str, Any]:
    features = entry.features and list(entry.features.values())
    body = {"step": entry.step, "applied_action": entry.applied_action}
    body |= {"features": features} if features else {"label": entry.label}
    others = {"likelihoods": entry.likelihoods, "elapsed": entry.elapsed, "time": entry.measured_at}
    return body | {key: value for key, value in others.items() if value is not None}
