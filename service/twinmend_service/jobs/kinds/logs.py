"""What the jobs that read a dataset have in common."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

from pydantic import Field

from twinmend.calibration.log import Columns
from twinmend_service.jobs.task import Context, JobRequest
from twinmend_service.wire import Id


class LogRequest(JobRequest):
    dataset: Id | Annotated[list[Id], Field(min_length=1, max_length=100, fail_fast=True)]
    """One or several, each with one row a step, in order."""

    def dataset_ids(self) -> list[str]:
        return [self.dataset] if isinstance(self.dataset, str) else self.dataset

    def columns(self) -> Columns:
        return Columns(**{each.name: getattr(self, each.name) for each in fields(Columns)})

    def files(self, context: Context) -> list[Path]:
        return [context.files[dataset_id] for dataset_id in self.dataset_ids()]
