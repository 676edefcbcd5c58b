"""What every policy offers, whatever computed it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from twinmend.arrays import Floats, Indices, normalised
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
    warnings: Sequence[str] = ()  # of keys of the model that played no part in making it

    def __repr__(self) -> str:
        return f"<Policy from {self.solver}, value {self.value():.6g}>"

    @abstractmethod
    def choose(self, beliefs: Floats, labels: Indices | None = None) -> Choices:
        """Decide for each of `beliefs[row, state]`, trusted to be valid, and its last label."""

    def choose_one(self, belief: Floats, label: int) -> int:
        """Return the action that `choose` would, as quickly as can be for one belief."""
        return int(self.choose(belief[None], np.array([label])).actions[0])

    def after(self, steps: int) -> "Policy":
        """Return the policy for `steps` decisions later. Only a finite horizon makes it differ."""
        return self

    def action(self, belief: ByState, label: str | float | None = None) -> str:
        """Return the name of the action to take at a belief.

        Here and below, `label` is the last one seen. It matters only if labels depend on it.
        """
        model = self.model
        return model.actions[self.choose_one(model.belief(belief), model.label_index(label))]

    def value(self, belief: ByState | None = None, label: str | float | None = None) -> float:
        """Return the discounted return expected from a belief, by default the initial one."""
        checked = self.model.initial_belief if belief is None else self.model.belief(belief)
        choices = self.choose(checked[None], np.array([self.model.label_index(label)]))
        return self.model.reported(float(choices.values[0]))

    def action_values(self, belief: ByState, label: str | float | None = None) -> dict[str, float]:
        """Return the value of taking each action now and following the policy afterwards."""
        model = self.model.as_solved
        checked = model.belief(belief)
        joint = model.updater.outcomes(checked, self.model.label_index(label))
        chances = joint.sum(axis=2)
        onward, possible = np.zeros_like(chances), chances > 0
        following = self.after(1).choose(normalised(joint[possible]), np.nonzero(possible)[1])
        onward[possible] = following.values
        values = model.expected_rewards @ checked + model.discounts * (chances * onward).sum(axis=1)
        return dict(zip(model.actions, model.reported(values).tolist(), strict=True))
