"""A twin's observations and decisions, as stored.

A row for each record would make a fleet's batch touch a page of the database for each twin, at
about ten times the cost. So the latest records sit in the twin's own row, as one MessagePack
array, and move to `history` together once they fill `FULL_BYTES`.
"""

import msgspec


class Record(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """Stored by position: add a field only at the end, with a default.

    Labels, actions and beliefs follow the model's order, which cannot change under a twin.
    """

    step: int
    label: int | None
    applied: int
    applied_was_given: bool
    belief: list[float]
    time: float = 0.0
    belief_reset: bool = False
    action: int = 0
    value: float = 0.0
    version: int = 0
    policy: str = ""
    misfit: bool = False
    fit_scores: bytes = b""  # little-endian singles; see `filtering.fit`
    elapsed: float | None = None
    likelihoods: list[float] | None = None
    features: list[float | None] | None = None
    memory: list[float] | None = None  # the controller's
    finished: bool | None = None  # what the twin said of an action that takes time
    running_for: float | None = None  # steps, while that action is in progress


FULL_BYTES = 640
EMPTY = b"\xdc\x00\x00"  # an array with a 16-bit count, which `appended` relies on

_encode = msgspec.msgpack.Encoder().encode
decode = msgspec.msgpack.Decoder(list[Record]).decode


def count(records: bytes) -> int:
    return records[1] << 8 | records[2]


def appended(records: bytes, record: Record) -> bytes:
    return b"\xdc%b%b%b" % ((count(records) + 1).to_bytes(2), records[3:], _encode(record))
