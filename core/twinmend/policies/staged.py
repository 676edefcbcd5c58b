"""A policy for a finite horizon, with alpha vectors of its own for each step."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.controllers.rule import Rule
from twinmend.errors import InputError
from twinmend.policies.alpha import best_vectors
from twinmend.policies.policy import Choices, Policy


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StagedPolicy(Policy):
    kind = "staged"

    alpha_vectors: Floats  # [vector, state]
    alpha_actions: Indices  # [vector]
    alpha_steps: Indices  # [vector]: how many decisions come before it

    def choose(self, beliefs: Floats, labels: Indices | None = None) -> Choices:
        now = self.alpha_steps == 0
        if not now.any():
            return Choices(np.full(len(beliefs), self.model.idle), np.zeros(len(beliefs)))
        best, values = best_vectors(beliefs, self.alpha_vectors[now])
        return Choices(self.alpha_actions[now][best], values)

    def after(self, steps: int) -> Policy:
        return dataclasses.replace(
            self, alpha_steps=self.alpha_steps - steps, lower=None, upper=None
        )

    def rule(self) -> Rule:
        raise InputError("a policy for a finite horizon cannot be simulated")
