"""Which version and policy serve a twin."""

from typing import NamedTuple

from sqlalchemy import Connection

from twinmend import Policy
from twinmend.errors import shown
from twinmend_service.errors import (
    ModelFailedError,
    ModelMismatchError,
    ModelNotFoundError,
    ModelNotReadyError,
)
from twinmend_service.models.policies import Policies, find_policy
from twinmend_service.storage import models
from twinmend_service.storage.models import Version


class Served(NamedTuple):
    version: int
    policy_id: str
    policy: Policy


def find_version(connection: Connection, name: str, number: int | None = None) -> Version:
    version = models.version(connection, name, number)
    if version is None:
        which = "" if number is None else f"version {number} of "
        raise ModelNotFoundError(f"there is no {which}model {shown(name)}")
    return version


def require_ready(version: Version) -> Version:
    which = f"version {version.version} of model {shown(version.model)}"
    if version.status == "solving":
        raise ModelNotReadyError(f"{which} is still being solved")
    if version.status == "failed":
        raise ModelFailedError(f"{which} failed: {version.error}")
    return version


def find_active(connection: Connection, name: str) -> Version:
    return models.active(connection, name) or require_ready(find_version(connection, name))


def resolve(connection: Connection, policies: Policies, name: str, pinned: str | None) -> Served:
    """Return a model's active policy, or a pinned one with the version that it was made for."""
    version = find_active(connection, name)
    if pinned is not None:
        fingerprint = find_policy(connection, pinned).fingerprint
        candidates = [version, *reversed(models.versions_of(connection, name))]
        fitting = [v for v in candidates if v.fingerprint == fingerprint and v.axes == version.axes]
        if not fitting:
            raise ModelMismatchError(
                f"policy {shown(pinned)} was not made for model {shown(name)}, or was made for a "
                "version with other states, actions or labels"
            )
        version = next((v for v in fitting if v.policy == pinned), fitting[0])
    policy_id = pinned or version.policy
    return Served(version.version, policy_id, policies.load(connection, policy_id))


class Serving:
    """Remembers what `resolve` said. Only the writer thread may use it."""

    def __init__(self, policies: Policies) -> None:
        self._policies = policies
        self._served: dict[tuple[str, str | None], Served] = {}

    def get(self, connection: Connection, name: str, pinned: str | None) -> Served:
        served = self._served.get((name, pinned))
        if served is None:
            served = self._served[name, pinned] = resolve(connection, self._policies, name, pinned)
        return served

    def forget(self, name: str) -> None:
        self._served = {key: served for key, served in self._served.items() if key[0] != name}
