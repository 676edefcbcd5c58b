"""Building blocks of the requests and views that use cases exchange with their callers."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Annotated, Generic, TypeVar

from pydantic import ConfigDict, Field, StringConstraints, with_config
from typing_extensions import TypedDict

from twinmend.errors import shown
from twinmend_service.errors import InvalidRequestError

ID_PATTERN = r"^[A-Za-z0-9._:-]{1,256}$"
ID_RULE = "1 to 256 letters, digits and ._:-"
MAX_INTEGER = 2**53 - 1  # the largest that every JSON reader holds exactly

Id = Annotated[str, StringConstraints(pattern=ID_PATTERN)]
Count = Annotated[int, Field(ge=0, le=MAX_INTEGER)]
# Stopping at the first fault keeps a long, wrong body from becoming a far longer list of faults.
FAIL_FAST = Field(fail_fast=True)
ByState = Annotated[dict[str, float], FAIL_FAST] | Annotated[list[float], FAIL_FAST]

REQUEST = ConfigDict(
    extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
)
request = with_config(REQUEST)
view = with_config(ConfigDict(use_attribute_docstrings=True))

_Item = TypeVar("_Item")
_ID = re.compile(ID_PATTERN)


def check_id(value: str, what: str) -> str:
    # In a URL, "." and ".." are steps along the path, so such an id could never be reached.
    if not _ID.fullmatch(value) or value in (".", ".."):
        raise InvalidRequestError(f"a {what} has {ID_RULE} and is not . or .., got {shown(value)}")
    return value


@view
class Page(TypedDict, Generic[_Item]):
    items: list[_Item]
    """At most `limit` of them; fewer if they are large, so go by `next`."""
    next: str | None
    """The `cursor` of the following page, or null on the last."""


def page(items: Sequence[_Item], limit: int, cursor: Callable[[_Item], object]) -> Page[_Item]:
    """Make a page from up to `limit + 1` items; the extra one shows that more follow."""
    more = len(items) > limit
    return {"items": list(items[:limit]), "next": str(cursor(items[limit - 1])) if more else None}


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
