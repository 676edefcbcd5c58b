"""A validated model: a partially observable Markov decision process with named axes."""

import hashlib
import json
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from twinmend.arrays import Floats, frozen
from twinmend.errors import InputError, shown
from twinmend.filtering.bayes import correct
from twinmend.filtering.chain import MAX_STEPS, Chain
from twinmend.model import fields
from twinmend.model.durations import Duration
from twinmend.names import Names

ByState = Mapping[str, float] | Sequence[float] | Floats
"""One number for each state: in the order of `Model.states`, or by name with the rest zero."""

_Value = TypeVar("_Value", float, Floats)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """How a twin's regime moves, how it is labelled, and what each action is worth.

    Make one with `twinmend.load_model`.
    """

    states: Names
    actions: Names
    labels: Names
    nominal: int  # index of the nominal state
    idle: int  # index of the idle action
    discount: float  # per step
    horizon: int | None  # how many decisions there are, if they end
    dt: float  # seconds a step
    durations: Mapping[int, Duration]  # by action, of those that take other than one step
    initial_belief: Floats  # [state]
    transitions: Floats  # [action, state, next_state]
    confusion: Floats  # [action, next_state, label]
    rewards: Floats  # [action, state]; costs are held negated, so that solvers always maximise
    in_costs: bool
    document: Mapping[str, Any]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"<Model with {len(self.states)} states, {len(self.actions)} actions "
            f"and {len(self.labels)} labels>"
        )

    @property
    def nominal_state(self) -> str:
        return self.states[self.nominal]

    @property
    def idle_action(self) -> str:
        return self.actions[self.idle]

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the mathematics, however the document spelled it.

        Policies are stored with it, so its recipe is part of the storage format.
        """
        names = [self.states, self.actions, self.labels, self.nominal, self.idle, self.in_costs]
        digest = hashlib.sha256(json.dumps([*names, self.discount, self.dt]).encode())
        # Single precision hides the last-bit differences of normalising on another machine,
        # and adding zero merges -0.0 with 0.0.
        for array in (self.initial_belief, self.transitions, self.confusion):
            digest.update((array + 0.0).astype("<f4").tobytes())
        digest.update((self.rewards + 0.0).astype("<f8").tobytes())
        # Extensions count only where they are used, so adding one changes no earlier fingerprint.
        extensions = {
            "horizon": self.horizon,
            "durations": [(a, d.times, d.exponential) for a, d in self.durations.items()],
        }
        if used := {key: value for key, value in extensions.items() if value}:
            digest.update(json.dumps(used).encode())
        return digest.hexdigest()[:32]

    @cached_property
    def discounts(self) -> Floats:
        """By action, the expected discount from one decision to the next."""
        discounts = np.full(len(self.actions), self.discount)
        for action, duration in self.durations.items():
            discounts[action] = duration.discount(self.discount)
        return frozen(discounts)

    @cached_property
    def earnings(self) -> Floats:
        """By action and state, the discounted reward expected from one decision to the next."""
        earnings = self.rewards.copy()
        for action, duration in self.durations.items():
            earnings[action] *= duration.annuity(self.discount) * (1 - self.discounts[action])
        return frozen(earnings)

    @cached_property
    def chains(self) -> tuple[Chain, ...]:
        """The Markov chain of each action."""
        return tuple(Chain(matrix) for matrix in self.transitions)

    def reported(self, value: _Value) -> _Value:
        """Turn a solver's value into the model's own terms: a cost, if it gave costs."""
        return 0.0 - value if self.in_costs else value

    def belief(self, probabilities: ByState, field: str = "belief") -> Floats:
        """Check probabilities by state, and return them as an array that sums to 1."""
        return frozen(fields.distribution(probabilities, field, self.states, []))

    def likelihoods(self, weights: ByState) -> Floats:
        """Check likelihoods by state. Only their ratios matter."""
        if isinstance(weights, Mapping) and not weights:
            raise InputError("likelihoods: names no state")
        return fields.vector(weights, "likelihoods", self.states)

    def update(
        self,
        belief: ByState,
        action: str | None = None,
        label: str | float | None = None,
        *,
        likelihoods: ByState | None = None,
        steps: int = 1,
        elapsed: float | None = None,
    ) -> Floats:
        """Return the belief after `action` (by default the idle one) and then a reading.

        The reading is a `label`, or `likelihoods` by state; with neither, the belief is only
        predicted. The prediction covers `steps` steps or, if given, `elapsed` seconds.
        An action with a duration is one transition, however long it took; give the reading at its
        end. An impossible reading gives the uniform belief.
        """
        if label is not None and likelihoods is not None:
            raise InputError("give a label or likelihoods, not both")
        applied = self.idle if action is None else self.actions.find(action)
        beliefs = self.belief(belief)[None]
        if applied in self.durations:
            steps, elapsed = 1, None
        if elapsed is not None:
            if not 0 <= elapsed < math.inf:
                raise InputError(f"elapsed: expected seconds, 0 or more, got {shown(elapsed)}")
            beliefs = self.chains[applied].flow(beliefs, np.array([elapsed / self.dt]))
        elif isinstance(steps, numbers.Integral) and 0 <= steps <= MAX_STEPS:
            beliefs = self.chains[applied].step(beliefs, np.array([steps]))
        else:
            raise InputError(f"steps: expected a whole number, 0 or more, got {shown(steps)}")

        if label is not None:
            evidence = self.confusion[applied, :, self.labels.find(label)]
        elif likelihoods is not None:
            evidence = self.likelihoods(likelihoods)
        else:
            evidence = np.ones(len(self.states))
        updated: Floats = correct(beliefs, evidence[None]).beliefs[0]
        return frozen(updated)
