"""What goes into a job and what comes out, on a server and at the command line alike."""

from dataclasses import dataclass, field
from typing import Any

from twinmend import Model, Policy
from twinmend.solvers.options import Progress, unreported


@dataclass(frozen=True)
class Context:
    """What the names in a request stood for when it was submitted, and where to run."""

    model: Model
    progress: Progress = unreported


@dataclass(frozen=True)
class Outcome:
    result: dict[str, Any]
    policies: list[Policy] = field(default_factory=list)  # to be stored
