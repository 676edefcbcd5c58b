"""The twins that were heard from lately, so that a step need not read the store."""

import itertools
from collections.abc import Collection

from sqlalchemy import Connection

from twinmend_service.storage import twins
from twinmend_service.storage.twins import Twin

_BUDGET_BYTES = 48 * 2**20
_CHECK_EVERY = 1000  # twins added


class TwinCache:
    """Only the writer thread may use it, and must drop what a failed write has changed."""

    def __init__(self) -> None:
        self.twins: dict[str, Twin] = {}
        self._lent: set[str] = set()
        self._checked_at = 0

    def fill(
        self, connection: Connection, ids: Collection[str], *, lock: bool = False
    ) -> list[Twin]:
        """Make sure that each of these twins is cached, if it exists. Return those newly read."""
        if len(self.twins) >= self._checked_at + _CHECK_EVERY:
            self._shrink()
        missing = set(itertools.filterfalse(self.twins.__contains__, ids))
        read = twins.get_many(connection, missing, lock=lock) if missing else []
        self.twins.update((twin.id, twin) for twin in read)
        return read

    def drop(self, ids: Collection[str]) -> None:
        for twin_id in ids:
            self.twins.pop(twin_id, None)
        self._lent.difference_update(ids)

    def lend(self, ids: Collection[str]) -> dict[str, Twin]:
        """Hand over those that are cached, for another thread to change."""
        lent = {twin_id: twin for twin_id in ids if (twin := self.twins.pop(twin_id, None))}
        self._lent.update(lent)
        return lent

    def untouched(self, lent: Collection[str]) -> bool:
        """Whether this process has changed none of these in the store since they were lent."""
        return self._lent.issuperset(lent)

    def take_back(self, lent: dict[str, Twin]) -> None:
        self._lent.difference_update(lent)
        self.twins.update(lent)

    def _shrink(self) -> None:
        newest = list(itertools.islice(reversed(self.twins.values()), _CHECK_EVERY))
        capacity = _BUDGET_BYTES * len(newest) // sum(map(_size, newest))
        self.drop(list(itertools.islice(self.twins, max(len(self.twins) - capacity, 0))))
        self._checked_at = len(self.twins)


def _size(twin: Twin) -> int:
    """Roughly the bytes that a twin takes once its recent records have filled up."""
    return 1400 + (41 * len(twin.last.belief) if twin.last else 0)
