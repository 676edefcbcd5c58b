"""Posts a log to one twin, each row exactly once.

A row's step is its number in the log, and the twin is reset where an episode begins. So the twin
itself says how far the log has come, and nothing is kept on this side.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import twinmend_client
from twinmend import InputError, Model
from twinmend.calibration.counting import ActionTiming
from twinmend.calibration.log import Log
from twinmend.calibration.replay import applied_rows
from twinmend.errors import shown
from twinmend.execution import Progress
from twinmend_client import ApiError, Client, Decision, HistoryEntry, StepConflictError

_COMPARED = 2000  # of a twin's latest readings, to see whether they are this log's
_MAX_NUMBERS = 100_000  # features and beliefs in a batch, which keeps it within the usual limits


@dataclass
class Sent:
    rows: int
    already_stored: int = 0
    actions: dict[str, int] = field(default_factory=dict)  # advised on the other rows
    misfits: int = 0

    def __str__(self) -> str:
        said = f"sent {self.rows - self.already_stored:,} of {self.rows:,} rows"
        said += f"; {self.already_stored:,} were already stored" if self.already_stored else ""
        advice = ", ".join(f"{action} on {count:,}" for action, count in self.actions.items())
        said += f". Advice: {advice}" if advice else ""
        return said + (f". The model did not fit on {self.misfits:,}." if self.misfits else ".")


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
        self._done = self._stored_rows()
        if self._done is None and not new_episode:
            raise self._other_readings()

    def send(self, batch: int, progress: Progress) -> Sent:
        model, done = self._model, self._done or 0
        size = max(min(batch, _MAX_NUMBERS // (len(model.states) + len(model.feature_names))), 1)
        sent, failed_at = Sent(self._log.rows, done), None
        if self._state() is None:
            self._client.twin(self.twin_id, model=self._model_name, mode="advisory").state()
        elif self._done is None:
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
                if (stored := self._stored_rows()) is None:
                    raise self._other_readings() from None
                if stored == failed_at:
                    raise
                done = failed_at = stored
        return sent

    def _post(self, done: int, size: int) -> Iterator[Decision]:
        for _, episode in itertools.groupby(self._rows(done), key=lambda row: row[0]):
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

    def _stored_rows(self) -> int | None:
        """Return how many of the log's rows the twin has had, or None if it has other readings."""
        state = self._state()
        if state is None or state.observations == 0:
            return 0
        episode = state.episode - (state.step is None)  # it may have just been reset
        entries = self._twin.history(limit=_COMPARED, newest_first=True, episode=episode)[::-1]
        rows = self._rows(entries[0].step - 1 if entries else 0)
        pairs = [(entry, next(rows, (0, {}))) for entry in entries]
        ours = bool(pairs) and all(_is_row(entry, body) for entry, (_, body) in pairs)
        if ours and (first := pairs[-1][1][0]) != entries[0].step:
            # The episode begins elsewhere in the log, unless its first readings are out of sight.
            earlier = episode > 1 and self._twin.history(limit=1, episode=episode - 1)
            ours = first < entries[0].step and (len(entries) == _COMPARED or not earlier)
        if state.step is not None:
            return entries[-1].step if ours else None
        between_episodes = ours and next(rows, (0, {}))[0] == entries[-1].step + 1
        return entries[-1].step if between_episodes else 0

    def _other_readings(self) -> InputError:
        return InputError(
            f"twin {shown(self.twin_id)} has readings that are not this log's. Name another "
            "--twin, or give --new-episode to reset it; its history stays readable"
        )


def _is_row(entry: HistoryEntry, body: dict[str, Any]) -> bool:
    features = entry.features and list(entry.features.values())
    stored = {"step": entry.step, "applied_action": entry.applied_action}
    stored |= {"features": features} if features else {"label": entry.label}
    others = entry.likelihoods, entry.elapsed, entry.measured_at
    return stored == body and others == (None, None, None)
