"""What the jobs that read a dataset have in common."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

from pydantic import Field

from twinmend.logs.columns import Columns
from twinmend_service.jobs.task import Context, JobRequest
from twinmend_service.wire import Id


class LogRequest(JobRequest):
    dataset: Id | Annotated[list[Id], Field(min_length=1, max_length=100, fail_fast=True)]
    """One or several."""

    def log_ids(self) -> list[str]:
        return [self.dataset] if isinstance(self.dataset, str) else self.dataset

    def dataset_ids(self) -> list[str]:
        return self.log_ids()

    def columns(self) -> Columns:
        names = {each.name for each in fields(Columns)}
        return Columns(**{name: given for name, given in self.options().items() if name in names})

    def column_names(self, dataset_id: str) -> list[str]:
        """A name may also be that of a tag, of a column of the events, or of two columns."""
        columns = self.columns()
        if dataset_id not in self.log_ids():
            return []
        if columns.tag or len(self.dataset_ids()) > len(self.log_ids()):
            return [name for name in (columns.asset, columns.tag, columns.value) if name]
        named = super().column_names(dataset_id)
        return [name for name in named if "," not in name and not name.isdecimal()]

    def files(self, context: Context) -> list[Path]:
        return [context.files[dataset_id] for dataset_id in self.log_ids()]


class LogWithEventsRequest(LogRequest):
    events: Id | None = None
    """A dataset of failures, repairs and findings, joined by `asset` and `time`."""

    def dataset_ids(self) -> list[str]:
        return [*self.log_ids(), *([self.events] if self.events else [])]

    def events_file(self, context: Context) -> Path | None:
        return context.files[self.events] if self.events else None
