"""What is to be read from a log."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from twinmend.errors import InputError
from twinmend.names import fold

File = str | os.PathLike[str]
Paths = File | Sequence[File]


@dataclass(frozen=True)
class Columns:
    truth: str | None = None
    label: str | None = None
    action: str | None = None
    episode: str | None = None
    features: Sequence[str] = ()
    time: str | None = None
    asset: str | None = None
    tag: str | None = None
    value: str | None = None
    conditions: Sequence[str] = ()
    text: Collection[str] | None = None  # the conditions that are names; by default, as they look

    @property
    def channels(self) -> list[str]:
        return [*self.features, *self.conditions]

    def check(self, has_events: bool) -> None:
        if bool(self.tag) != bool(self.value):
            raise InputError("`tag` and `value` (--tag, --value) go together")
        if not self.time and (self.tag or has_events):
            what = "a long table is pivoted" if self.tag else "events are joined"
            raise InputError(f"{what} by time; give the `time` column (--time)")
        if len(set(self.channels)) < len(self.channels):
            raise InputError("a feature or a condition is named twice")
        if self.time and self.asset and fold(self.time) == fold(self.asset):
            raise InputError("one column cannot be both the time and the asset")


def as_paths(paths: Paths) -> list[Path]:
    found = [Path(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not found:
        raise InputError("give one or more files")
    return found
