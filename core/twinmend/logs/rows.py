"""A log's rows as numbers, and the temporary files that hold them."""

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
        self._kinds = ["i8", "?", "i1", "i1", "i1", "f8", "i4", "i8", "f8", "?"]
        self._channels, self.rows = channels, 0
        self._files = [tempfile.TemporaryFile() for _ in Rows._fields]  # noqa: SIM115 - see `close`

    def append(self, rows: Rows) -> None:
        for file, kind, values in zip(self._files, self._kinds, rows, strict=True):
            file.write(values.astype(kind).tobytes())
        self.rows += len(rows.lines)

    def blocks(self, span: range) -> Iterator[Rows]:
        size = max(_BLOCK_BYTES // (64 + 8 * self._channels), 1000)
        for start in span[::size]:
            count = min(size, span.stop - start)
            yield Rows._make(self._read(n, start, count) for n in range(len(Rows._fields)))

    def _read(self, column: int, start: int, count: int) -> Any:
        shape = (count, self._channels) if Rows._fields[column] == "features" else (count,)
        values, file = np.empty(shape, self._kinds[column]), self._files[column]
        file.seek(start * (values.nbytes // count))
        file.readinto(values.reshape(-1).view(np.uint8).data)
        return values.astype(np.int64, copy=False) if values.dtype.kind == "i" else values

    def close(self) -> None:
        for file in self._files:
            file.close()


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
