"""The main job: observations in, stored decisions out."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from sqlalchemy import Connection

from twinmend_service.errors import PolicyNotFoundError, ServiceError, StoreUnavailableError
from twinmend_service.models.policies import Policies
from twinmend_service.storage.group_commit import GroupCommit
from twinmend_service.storage.store import Store
from twinmend_service.twins.intake import Intake, Result
from twinmend_service.twins.views import FleetObservation, as_decision


class Observations:
    def __init__(self, store: Store, intake: Intake, policies: Policies, max_waiting: int) -> None:
        self._store = store
        self._policies = policies
        self._commits = GroupCommit(store, intake.apply, max_waiting)
        self.decided = intake.decided
        self.refused: Counter[str] = Counter()  # by code

    @property
    def waiting(self) -> int:
        return self._commits.waiting

    async def observe(self, observation: FleetObservation, *, explain: bool) -> Result:
        [result] = await self.observe_many([observation], explain=explain)
        if isinstance(result, ServiceError):
            raise result
        return result

    async def observe_many(
        self, observations: Sequence[FleetObservation], *, explain: bool
    ) -> list[Result]:
        """Apply observations in order, and return each one's decision or refusal."""
        try:
            results = await self._commits.submit(observations)
        except ServiceError as error:
            self.refused[error.code] += len(observations)
            raise
        for result in results:
            if isinstance(result, ServiceError):
                self.refused[result.code] += 1
        if explain:
            with suppress(StoreUnavailableError):  # they are stored, so a 503 would mislead
                await self._store.read(self._explain, observations, results)
        return results

    def _explain(
        self,
        connection: Connection,
        observations: Sequence[FleetObservation],
        results: list[Result],
    ) -> None:
        for position, (observation, result) in enumerate(zip(observations, results, strict=True)):
            if not isinstance(result, ServiceError):
                results[position] = decision = as_decision(result)
                with suppress(PolicyNotFoundError):  # a retried step may outlive its policy
                    policy = self._policies.load(connection, decision["policy"])
                    belief, label = list(decision["belief"].values()), observation.get("label")
                    decision["action_values"] = dict(policy.action_values(belief, label))
