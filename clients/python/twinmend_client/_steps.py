"""Step numbers, which are what makes a retried observation count once."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from twinmend_client._errors import ApiError, StepConflictError, TwinNotFoundError, error_for
from twinmend_client._flow import Flow
from twinmend_client._records import Decision, TwinState
from twinmend_client._session import Session, path

_RENUMBERINGS = 100


class Steps:
    """Each twin's last step, as far as this client knows it. The service is asked otherwise."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._last: dict[str, int] = {}

    def note(self, twin: str, step: int | None) -> None:
        self._last[twin] = step or 0

    def forget(self, twin: str) -> None:
        self._last.pop(twin, None)

    def take(self, twin: str) -> Flow[int]:
        """Return the last step and forget it, for an attempt may end without an answer."""
        if (last := self._last.pop(twin, None)) is not None:
            return last
        try:
            state = yield from self._session.record(TwinState, "GET", path("twins", twin))
        except ApiError as error:
            if isinstance(error, TwinNotFoundError) or error.status == 422:
                return 0  # the observation itself will be refused, or create the twin
            raise
        return state.step or 0

    def observe(self, twin: str, body: Mapping[str, Any], explain: bool) -> Flow[Decision]:
        url, query = path("twins", twin, "observations"), {"explain": explain or None}
        if "step" in body:
            self.forget(twin)
            return (yield from self._session.record(Decision, "POST", url, body, query=query))
        for renumberings in itertools.count():
            numbered = {**body, "step": (yield from self.take(twin)) + 1}
            try:
                response = yield from self._session.send("POST", url, numbered, query=query)
            except StepConflictError:  # another sender has moved the twin on
                if renumberings >= _RENUMBERINGS:
                    raise
                continue
            # A replay at the first attempt is another sender's step, with the same content.
            if response.extensions["retried"] or "Idempotent-Replayed" not in response.headers:
                break
        self.note(twin, numbered["step"])
        return Decision._read(response.json())

    def observe_many(
        self, observations: Iterable[Mapping[str, Any]], explain: bool
    ) -> Flow[list[Decision | ApiError]]:
        numbered = [dict(observation) for observation in observations]
        ours = {each["twin"] for each in numbered if each.get("step") is None}
        last = {}
        for twin in ours:
            last[twin] = yield from self.take(twin)
        for each in numbered:
            twin = each["twin"]
            self.forget(twin)
            if each.get("step") is None:
                each["step"] = last[twin] + 1
            last[twin] = max(last.get(twin, 0), each["step"])

        body, query = {"observations": numbered}, {"explain": explain or None}
        response = yield from self._session.send("POST", path("observations"), body, query=query)
        results = response.json()["results"]
        refused = {e["twin"] for e, r in zip(numbered, results, strict=True) if "error" in r}
        for twin in ours - refused:
            self.note(twin, last[twin])
        return [error_for(r["error"]) if "error" in r else Decision._read(r) for r in results]
