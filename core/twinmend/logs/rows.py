"""A log's rows as numbers, and the temporary file that holds them."""

import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats, Indices

MISSING = -1
NO_TIME = -(2**62)

_BLOCK_BYTES = 2**21


class Rows(NamedTuple):
    """A block of a log. Categories are codes, or `MISSING`."""

    lines: Indices
    starts: Flags  # of an asset, an episode or a file
    truth: Indices
    label: Indices
    action: Indices
    features: Floats  # [row, channel]: features, then conditions
    assets: Indices
    times: Indices  # microseconds, or `NO_TIME` throughout
    elapsed: Floats  # seconds since the row before, or 1 with no times; NaN where it starts
    failures: Flags  # as the events list them


class Spool:
    def __init__(self, channels: int) -> None:
        kinds = ["i8", "?", "i1", "i1", "i1", ("f8", (channels,)), "i4", "i8", "f8", "?"]
        self._record = np.dtype(list(zip(Rows._fields, kinds, strict=True)))
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - see `close`
        self.rows = 0

    def append(self, rows: Rows) -> None:
        records = np.empty(len(rows.lines), self._record)
        for name, values in zip(Rows._fields, rows, strict=True):
            records[name] = values
        self._file.write(records.data)
        self.rows += len(records)

    def blocks(self, span: range) -> Iterator[Rows]:
        size = max(_BLOCK_BYTES // self._record.itemsize, 1000)
        for start in span[::size]:
            self._file.seek(start * self._record.itemsize)
            content = self._file.read(min(size, span.stop - start) * self._record.itemsize)
            records = np.frombuffer(content, self._record)
            columns = (records[name] for name in Rows._fields)
            yield Rows._make(
                c.astype(np.int64 if c.dtype.kind == "i" else c.dtype) for c in columns
            )

    def close(self) -> None:
        self._file.close()


def with_previous(blocks: Iterable[Rows]) -> Iterator[tuple[Rows, Rows]]:
    """Pair each block with its rows' predecessors. An episode's first row has a missing one."""
    last: Rows | None = None
    for rows in blocks:
        pairs: Any = zip(last or rows, rows, strict=True)
        shifted = Rows._make(np.concatenate([before[-1:], now[:-1]]) for before, now in pairs)
        for codes in (shifted.truth, shifted.label, shifted.action):
            codes[rows.starts] = MISSING
        shifted.features[rows.starts] = np.nan
        yield rows, shifted
        last = rows
