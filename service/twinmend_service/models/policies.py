"""Stored policies, kept ready in memory."""

import json
import sys
import threading
from typing import Any, cast

from sqlalchemy import Connection, Row

from twinmend import InputError, Model, Policy
from twinmend.errors import shown
from twinmend.model.document import build_model
from twinmend.policies import serialise
from twinmend_service.errors import InvalidRequestError, PolicyNotFoundError
from twinmend_service.models.views import Answer, Question, StoredPolicy
from twinmend_service.storage import policies
from twinmend_service.storage.packing import unpack
from twinmend_service.storage.store import Store
from twinmend_service.wire import moment

_KEPT = 32  # beside those that twins are using


def stored_model(body: bytes) -> Model:
    """Rebuild a model that was accepted earlier, whatever the size limit is now."""
    return build_model(json.loads(body), max_entries=sys.maxsize)


def find_policy(connection: Connection, policy_id: str) -> Row[*tuple[Any, ...]]:
    row = policies.get(connection, policy_id)
    if row is None:
        raise PolicyNotFoundError(f"there is no policy {shown(policy_id)}")
    return row


class Policies:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._loaded: dict[str, Policy] = {}  # least recently used first
        self._lock = threading.Lock()

    def load(self, connection: Connection, policy_id: str) -> Policy:
        """Return a policy with its model. An id names fixed content, so none goes stale."""
        policy = self._loaded.get(policy_id)
        if policy is None:
            document = policies.document(connection, find_policy(connection, policy_id).document)
            data = unpack(policies.body(connection, policy_id))
            policy = serialise.from_data(data, stored_model(document.body))
        with self._lock:
            self._loaded.pop(policy_id, None)
            self._loaded[policy_id] = policy
            if len(self._loaded) > _KEPT:
                del self._loaded[next(iter(self._loaded))]
        return policy

    async def get(self, policy_id: str) -> StoredPolicy:
        row = await self._store.read(find_policy, policy_id)
        return cast(
            StoredPolicy, {"id": row.id, **row.summary, "created_at": moment(row.created_at)}
        )

    async def decide(self, policy_id: str, question: Question, *, explain: bool) -> Answer:
        return await self._store.read(self._decide, policy_id, question, explain)

    def _decide(
        self, connection: Connection, policy_id: str, question: Question, explain: bool
    ) -> Answer:
        policy = self.load(connection, find_policy(connection, policy_id).id)
        states = policy.model.states
        try:
            belief = policy.model.belief(question["belief"])
        except InputError as error:
            raise InvalidRequestError(str(error)) from None
        answer: Answer = {
            "action": policy.action(belief),
            "regime": states[belief.argmax()],
            "belief": dict(zip(states, belief.tolist(), strict=True)),
            "value": policy.value(belief),
            "policy": policy_id,
        }
        if explain:
            answer["action_values"] = policy.action_values(belief)
        return answer
