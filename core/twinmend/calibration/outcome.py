"""What a calibration is asked for, and what it finds beside the model."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from twinmend.calibration.counting import ActionTiming, Estimate
from twinmend.calibration.performance import Performance, Scoreboard

Method = Literal["auto", "supervised", "hmm"]


class Choices(NamedTuple):
    """The user's."""

    method: Method | None = None
    regimes: int | None = None
    run_to_failure: bool = False
    healthy_rows: int | None = None
    false_alarm_rate: float | None = None
    unknown_fault: bool = False
    nominal: str | None = None
    seed: int = 0

    @property
    def automatic(self) -> bool:
        return self.method in (None, "auto")


@dataclass
class Outcome:
    method: str
    timing: ActionTiming | None = None
    accuracy: dict[str, float | None] = field(default_factory=dict)
    in_sample_accuracy: dict[str, float | None] = field(default_factory=dict)
    label_persistence: Estimate | None = None
    performance: Performance | None = None
    log_losses: dict[str, float] = field(default_factory=dict)
    dropped: dict[int, str] = field(default_factory=dict)  # by feature, why
    not_visible: list[str] = field(default_factory=list)

    def record(self, board: Scoreboard) -> None:
        self.accuracy, self.performance = board.accuracy(), board.result()
