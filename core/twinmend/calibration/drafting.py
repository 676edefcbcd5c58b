"""Puts estimates together with a base model, or with marked assumptions, into a document."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.arrays import Floats
from twinmend.calibration import counting
from twinmend.calibration.axes import Axes
from twinmend.calibration.counting import Estimate
from twinmend.errors import shown
from twinmend.model.model import Model
from twinmend.names import Names

THIN_ROWS = 50
THIN_CHANGES = 5
MIN_ATTEMPTS = 5
ASSUMED_REPAIR = 0.8
ASSUMED_DISCOUNT = 0.99

_KEPT = ("discount", "dt", "initial_belief", "disruptions", "durations", "rewards", "costs")

Estimates = dict[str, dict[str, Estimate]]


@dataclass
class Draft:
    """A model in the making."""

    axes: Axes
    base: Model | None
    dt: float | None
    warnings: list[str]
    keys: dict[str, Any] = field(default_factory=dict)  # of the document, that were measured
    estimates: dict[str, Estimates] = field(default_factory=dict)
    measured_repairs: dict[tuple[int, int], float] = field(default_factory=dict)

    def estimate_dynamics(self, moves: Floats, rows: Floats) -> None:
        """From `moves[action, state, next_state]` and the rows of each state."""
        axes, idle = self.axes, moves[self.axes.idle]
        # With no row to go by, a state is expected to stay as it is.
        baseline = counting.smoothed(idle + np.eye(len(idle)) * (idle.sum(axis=1) == 0))
        for state, name in enumerate(axes.states):
            steps, changes = int(idle[state].sum()), int(idle[state].sum() - idle[state, state])
            if steps == 0 and self.base is not None:
                baseline[state] = self.base.transitions[self.base.idle, state]
            if steps == 0:
                why = (
                    "never appears" if rows[state] == 0 else "never lasts a step without an action"
                )
                source = "the base model's" if self.base else "guesses"
                self.warnings.append(f"{shown(name)} {why}, so its figures are {source}.")
            elif steps >= THIN_ROWS and changes == 0 and state != axes.nominal:
                self.warnings.append(
                    f"{shown(name)} never ended by itself in {steps:,} rows without an action, so "
                    "the model takes it to last until it is repaired."
                )
            elif steps < THIN_ROWS or changes < THIN_CHANGES:
                self.warnings.append(
                    f"The data on {shown(name)} are thin: it ends {changes} time(s) in "
                    f"{steps:,} rows without an action, so how long it lasts is a rough figure."
                )
        self.set_matrix("baseline", baseline, idle, axes.states)
        for action, state in np.argwhere(moves.sum(axis=2) >= MIN_ATTEMPTS):
            if action != axes.idle and state != axes.nominal:
                found = counting.repair(moves[action, state], baseline[state], axes.nominal)
                by_action = self.estimates.setdefault("repairs", {})
                by_action.setdefault(axes.actions[action], {})[axes.states[state]] = found
                credible = (found.low > 0 and found.count > 1) or self._base_repairs()[
                    action, state
                ] > 0
                self.measured_repairs[action, state] = found.value if credible else 0.0

    def estimate_confusion(self, counts: Floats, weight: float = 1) -> None:
        confusion = counting.smoothed(counts)
        if self.base is not None and self.base.labels == self.axes.labels:
            unseen = counts.sum(axis=1) == 0
            confusion[unseen] = self.base.confusion[self.base.idle, unseen]
        self.set_matrix("confusion", confusion, counts, self.axes.labels, weight)

    def set_matrix(
        self, key: str, values: Floats, counts: Floats | None, columns: Names, weight: float = 1
    ) -> None:
        states = self.axes.states
        self.keys[key] = dict(zip(states, rounded(values), strict=True))
        if counts is not None:
            self.estimates[key] = {
                state: {
                    name: counting.estimate(value, count, counts[row].sum(), weight)
                    for name, value, count in zip(
                        columns, values[row].tolist(), counts[row], strict=True
                    )
                }
                for row, state in enumerate(states)
            }

    def _base_repairs(self) -> Floats:
        base, axes = self.base, self.axes
        if base is None:
            return np.zeros((len(axes.actions), len(axes.states)))
        if "baseline" in base.document:
            return fields.matrix(
                base.document.get("repairs", {}), "repairs", base.actions, base.states
            )
        recoveries = base.transitions[:, :, base.nominal]
        unaided = recoveries[base.idle]
        repairs: Floats = np.clip((recoveries - unaided) / np.maximum(1 - unaided, 1e-12), 0, 1)
        return repairs

    def document(self) -> dict[str, Any]:
        axes, repairs = self.axes, self._base_repairs()
        for place, chance in self.measured_repairs.items():
            repairs[place] = chance
        if self.base is None:
            given = self._assumed(repairs)
        else:
            given = {key: self.base.document[key] for key in _KEPT if key in self.base.document}
            given["description"] = "Calibrated from a log, with the rewards of a base model."
        return {
            "description": given.pop("description"),
            "states": list(axes.states),
            "actions": list(axes.actions),
            **({} if axes.labels == axes.states else {"labels": list(axes.labels)}),
            "nominal_state": axes.states[axes.nominal],
            "idle_action": axes.actions[axes.idle],
            **given,
            **({} if self.dt is None else {"dt": self.dt}),
            "repairs": fields.by_name(repairs.round(6), axes.actions, axes.states),
            **self.keys,
        }

    def _assumed(self, repairs: Floats) -> dict[str, Any]:
        """Fill in `repairs` where nothing was measured, and return the other assumed keys."""
        states, actions = self.axes.states, self.axes.actions
        if not self.measured_repairs:
            for action, name in enumerate(actions[1:], 1):
                named = [name == f"Repair {state}"[:200] for state in states]
                repairs[action, 1:] = ASSUMED_REPAIR * np.array(named[1:] if any(named) else 1)
        rewards = np.where(repairs > 0, 0.0, -1.0)
        rewards[:, 0] = [1.0, *[-1.0] * (len(actions) - 1)]
        return {
            "description": f"Calibrated from a log. {self.assumption()}",
            "discount": ASSUMED_DISCOUNT,
            "rewards": dict(zip(actions, rewards.tolist(), strict=True)),
        }

    def assumption(self) -> str:
        assumed = (
            "rewards and discount" if self.measured_repairs else "rewards, repairs and discount"
        )
        return (
            f"The {assumed} are ASSUMED, not measured: edit them, or give a base model, before "
            "trusting a policy."
        )


def rounded(array: Floats, digits: int = 6) -> Any:
    """Nested lists, with no more digits than a person or an estimate needs."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])(array).tolist()
