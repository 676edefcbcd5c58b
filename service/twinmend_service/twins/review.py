"""A twin's past as people read it: in a few figures, or as a spreadsheet."""

import itertools
import statistics
from collections.abc import AsyncIterator, Iterable, Mapping

from typing_extensions import TypedDict

from twinmend import Model
from twinmend.reports.page import Cell, as_csv
from twinmend_service.models.catalog import Catalog
from twinmend_service.models.policies import Policies
from twinmend_service.twins.fleet import Fleet
from twinmend_service.twins.views import HistoryEntry, TwinState
from twinmend_service.wire import view

_ROWS_AT_ONCE = 500
_COLUMNS = (
    "step",
    "label",
    "applied_action",
    "action",
    "regime",
    "value",
    "misfit",
    "belief_reset",
    "elapsed",
    "model_version",
    "policy",
)


@view
class TwinSummary(TypedDict):
    """Shares of a twin's latest observations. They are null until it has two."""

    observations: int
    """How many it covers."""
    idle_action: str
    fraction_nominal: float | None
    """The mean belief in the nominal state."""
    intervention_rate: float | None
    """After how many an action other than the idle one was applied."""
    mismatch: float | None
    """The mean chance that the applied action was not the best for the true state."""
    advised: int
    """How many interventions were recommended, before the latest observation."""
    followed: int
    """How many of those were applied. In `closed_loop` mode, silence counts as applying."""


class Review:
    def __init__(self, fleet: Fleet, catalog: Catalog, policies: Policies) -> None:
        self._fleet, self._catalog, self._policies = fleet, catalog, policies

    async def summary(self, twin_id: str, last: int) -> TwinSummary:
        twin = await self._fleet.get(twin_id)
        policy = await self._policy(twin)
        model = await self._policies.model(policy)
        best = (await self._policies.get(policy))["mdp_policy"]
        newest_first = (await self._fleet.history(twin_id, None, last, None, True))["items"]
        return _summary(newest_first[::-1], model, best)

    async def csv(self, twin_id: str, episode: int | None) -> AsyncIterator[str]:
        """Check that the twin exists, and return an episode's history a piece at a time."""
        twin = await self._fleet.get(twin_id)
        model = await self._policies.model(await self._policy(twin))
        return self._pieces(twin_id, episode or twin["episode"], model)

    async def _policy(self, twin: TwinState) -> str:
        if twin["pinned"]:
            return twin["policy"]
        return await self._catalog.active_policy(twin["model"])

    async def _pieces(self, twin_id: str, episode: int, model: Model) -> AsyncIterator[str]:
        features = model.feature_names
        named = [f"belief {name}" for name in model.states] + [f"feature {f}" for f in features]
        # The mark tells Excel that it is UTF-8.
        yield "\ufeff" + as_csv([["time", *_COLUMNS, *named, "measured_at"]])
        cursor = None
        while True:
            page = await self._fleet.history(twin_id, cursor, _ROWS_AT_ONCE, episode, False)
            yield as_csv([_row(entry, features) for entry in page["items"]])
            if page["next"] is None:
                return
            cursor = int(page["next"])


def _row(entry: HistoryEntry, features: Iterable[str]) -> list[Cell]:
    measured = entry["features"] or {}
    return [
        entry["time"].isoformat(),
        *(entry[column] for column in _COLUMNS),  # type: ignore[literal-required]
        *entry["belief"].values(),
        *map(measured.get, features),
        entry["measured_at"].isoformat() if entry["measured_at"] else None,
    ]


def _summary(entries: list[HistoryEntry], model: Model, best: Mapping[str, str]) -> TwinSummary:
    # What was done about a decision is known from the observation after it.
    done = [(entry, later["applied_action"]) for entry, later in itertools.pairwise(entries)]
    advised = [(entry, applied) for entry, applied in done if entry["action"] != model.idle_action]

    def mean(values: Iterable[float]) -> float | None:
        return statistics.fmean(values) if done else None

    return {
        "observations": len(entries),
        "idle_action": model.idle_action,
        "fraction_nominal": mean(entry["belief"][model.nominal_state] for entry, _ in done),
        "intervention_rate": mean(applied != model.idle_action for _, applied in done),
        "mismatch": mean(
            sum(chance for state, chance in entry["belief"].items() if best[state] != applied)
            for entry, applied in done
        ),
        "advised": len(advised),
        "followed": sum(entry["action"] == applied for entry, applied in advised),
    }
