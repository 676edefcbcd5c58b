"""What every policy offers, whatever computed it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from twinmend.arrays import Floats, Indices, normalised
from twinmend.controllers.rule import Rule
from twinmend.model.model import ByState, Model


class Choices(NamedTuple):
    actions: Indices  # [row]
    values: Floats  # [row], as rewards


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Policy(ABC):
    """A rule that turns a belief into an action. Make one with `twinmend.solve`.

    `lower` and `upper` enclose the optimal value at the model's initial belief, and are None
    where the solver proves nothing. Like every value, they are costs for a model in costs.
    """

    kind: ClassVar[str]

    model: Model
    solver: str
    lower: float | None = None
    upper: float | None = None
    stopped_by: str = "converged"
    iterations: int = 0
    seed: int = 0
    solve_seconds: float = 0.0
    trace: Mapping[str, Any] = field(default_factory=dict)  # series, one entry an iteration

    def __repr__(self) -> str:
        return f"<Policy from {self.solver}, value {self.value():.6g}>"

    @abstractmethod
    def choose(self, beliefs: Floats) -> Choices:
        """Decide for each of `beliefs[row, state]`, which are trusted to be valid."""

    @abstractmethod
    def rule(self) -> Rule:
        """Return the same choices in the form that the simulator runs."""

    def after(self, steps: int) -> "Policy":
        """Return the policy for `steps` decisions later. Only a finite horizon makes it differ."""
        return self

    def action(self, belief: ByState) -> str:
        """Return the name of the action to take at a belief."""
        choices = self.choose(self.model.belief(belief)[None])
        return self.model.actions[int(choices.actions[0])]

    def value(self, belief: ByState | None = None) -> float:
        """Return the discounted return expected from a belief, by default the initial one."""
        checked = self.model.initial_belief if belief is None else self.model.belief(belief)
        return self.model.reported(float(self.choose(checked[None]).values[0]))

    def action_values(self, belief: ByState) -> dict[str, float]:
        """Return the value of taking each action now and following the policy afterwards."""
        model = self.model
        checked = model.belief(belief)
        joint = (checked @ model.transitions)[:, :, None] * model.confusion
        joint = joint.transpose(0, 2, 1)  # [action, label, next_state]
        chances = joint.sum(axis=2)
        onward = np.zeros_like(chances)
        onward[chances > 0] = self.after(1).choose(normalised(joint[chances > 0])).values
        values = model.earnings @ checked + model.discounts * (chances * onward).sum(axis=1)
        return dict(zip(model.actions, model.reported(values).tolist(), strict=True))
