"""What the jobs that read a dataset have in common."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from twinmend.calibration.log import Columns
from twinmend_service.jobs.task import Context, JobRequest
from twinmend_service.wire import Id

Name = Annotated[str, Field(min_length=1, max_length=200)]
Names = Annotated[list[Name], Field(max_length=200, fail_fast=True)]


class LogRequest(JobRequest):
    dataset: Id | Annotated[list[Id], Field(min_length=1, max_length=100, fail_fast=True)]
    """One or several, each with one row a step, in order."""
    truth: Name | None = None
    """The column with the true state."""
    label: Name | None = None
    """The column with the classifier's label."""
    features: Names = []  # noqa: RUF012 - pydantic copies it
    """Instead: the columns with measurements."""
    episode: Name | None = None
    """A column whose value changes where the log starts anew."""
    action: Name | None = None
    """The column with the applied action."""
    encoding: Name | None = None
    """Of a file that is not Unicode; by default cp1252."""
    decimal: Literal[".", ","] | None = None
    """Needed only where a file's numbers allow both."""

    def dataset_ids(self) -> list[str]:
        return [self.dataset] if isinstance(self.dataset, str) else self.dataset

    def columns(self) -> Columns:
        return Columns(self.truth, self.label, self.action, self.episode, self.features)

    def column_names(self) -> list[str]:
        named = (self.truth, self.label, self.action, self.episode, *self.features)
        return [name for name in named if name]

    def files(self, context: Context) -> list[Path]:
        return [context.files[dataset_id] for dataset_id in self.dataset_ids()]

    def options(self, *but: str) -> dict[str, Any]:
        return self.model_dump(exclude={"dataset", *but})
