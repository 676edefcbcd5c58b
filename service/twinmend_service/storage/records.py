"""A twin's observations and decisions, as stored.

A row for each record would make a fleet's batch touch a page of the database for each twin, at
about ten times the cost. So the latest records sit in the twin's own row, as one MessagePack
array, and move to `history` together once they fill `FULL_BYTES`.
"""

import struct

import msgspec

from twinmend.evidence.labels import NO_LABEL
from twinmend.filtering.readings import Memory, Reading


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
    fit_scores: bytes = b""  # only schema 0002 has them here, as little-endian singles
    elapsed: float | None = None
    likelihoods: list[float] | None = None
    features: list[float | None] | None = None
    controller: list[float] | None = None  # its memory, likewise
    finished: bool | None = None  # what the twin said of an action that takes time
    running_for: float | None = None  # steps, while that action is in progress
    measured_at: int | None = None  # microseconds since 1970
    prior: list[float] | None = None  # the belief before an episode's first reading

    def reading(self) -> Reading:
        """What the twin reported, with the action that was taken to have been applied."""
        label = NO_LABEL if self.label is None else self.label
        given = self.features, self.likelihoods, self.elapsed, self.finished, self.measured_at
        return Reading(self.step, label, self.applied, *given)

    def memory(self) -> Memory:
        """The twin's memory afterwards, as far as a record shows it: in schema 0002, all of it."""
        label = self.reading().label if self.running_for is None else NO_LABEL
        scores = struct.unpack("<3f", self.fit_scores or bytes(12))
        kept = self.running_for, self.features, self.controller, self.measured_at
        return Memory(self.step, self.action, label, scores, *kept)


FULL_BYTES = 640
EMPTY = b"\xdc\x00\x00"  # an array with a 16-bit count, which `appended` relies on

encode = msgspec.msgpack.Encoder().encode
decode = msgspec.msgpack.Decoder(list[Record]).decode
decode_memory = msgspec.msgpack.Decoder(Memory).decode


def count(records: bytes) -> int:
    return records[1] << 8 | records[2]


def appended(records: bytes, record: Record) -> bytes:
    return b"\xdc%b%b%b" % ((count(records) + 1).to_bytes(2), records[3:], encode(record))
