"""An observation checked against its twin: names become indices, and defaults are filled in."""

import math

import msgspec

from twinmend import InputError, Model
from twinmend.filtering.chain import MAX_STEPS
from twinmend.filtering.persistence import NO_LABEL
from twinmend_service.storage.records import Record
from twinmend_service.storage.twins import Twin
from twinmend_service.twins.views import Observation

_USUAL_FIELDS = frozenset({"twin", "label", "step", "applied_action", "model", "expect_next"})


class Step(msgspec.Struct, gc=False):
    record: Record  # so far, only what the twin reported
    last: Record | None
    prior: list[float]
    gap: int
    codes: tuple[int, int, int]  # the applied action, the label that counts, and the one before
    unusual: bool  # anything but a label one step after the last, under an ordinary action
    idle_steps: int = 0  # since an action that takes time ended

    def passed(self, model: Model) -> float:
        """Steps since the last observation."""
        elapsed = self.record.elapsed
        return min(self.gap if elapsed is None else elapsed / model.dt, MAX_STEPS)

    def repeats(self, stored: Record) -> bool:
        """Whether this is the observation that a record was made from."""
        record = self.record
        if record.applied_was_given:
            same_action = record.applied == stored.applied
        else:
            same_action = not stored.applied_was_given
        reported = ("label", "likelihoods", "features", "elapsed", "finished")
        return same_action and all(getattr(record, f) == getattr(stored, f) for f in reported)


def starting_belief(twin: Twin, model: Model) -> list[float]:
    belief: list[float] = twin.initial_belief or model.initial_belief.tolist()
    return belief


def prepare(observation: Observation, twin: Twin, model: Model) -> Step:
    """Raises `InputError` if the observation does not fit the model."""
    last, given, name = twin.last, observation.get("applied_action"), observation.get("label")
    label = None if name is None else model.labels.find(name)
    if given is not None:
        applied = model.actions.find(given)
    elif last is not None and (twin.mode == "closed_loop" or last.running_for is not None):
        applied = last.action
    else:
        applied = model.idle
    number = observation.get("step")
    if last is None:
        number = 1 if number is None else number
        prior, gap, previous = starting_belief(twin, model), 1, None
    else:
        number = last.step + 1 if number is None else number
        prior, gap, previous = last.belief, number - last.step, last.label

    record = Record(number, label, applied, given is not None, prior)
    codes = (
        applied,
        NO_LABEL if label is None else label,
        NO_LABEL if previous is None else previous,
    )
    usual = label is not None and gap == 1 and _USUAL_FIELDS.issuperset(observation)
    step = Step(record, last, prior, gap, codes, not usual or applied in model.durations)
    if step.unusual:
        _read_the_rest(observation, record, model)
        if applied in model.durations:
            _time_the_action(step, model)
    return step


def _read_the_rest(observation: Observation, record: Record, model: Model) -> None:
    weights, features = observation.get("likelihoods"), observation.get("features")
    readings = sum(each is not None for each in (record.label, weights, features))
    if readings > 1:
        raise InputError("give one of `label`, `likelihoods` and `features`, not both")
    if readings == 0 and "label" not in observation:
        raise InputError("give `label`, `likelihoods` or `features`; a null `label` is no reading")
    if weights is not None:
        record.likelihoods = model.likelihoods(weights).tolist()
    if features is not None:
        values = model.require_emissions().read(features).tolist()
        record.features = [None if math.isnan(value) else value for value in values]
    record.elapsed, record.finished = observation.get("elapsed"), observation.get("action_finished")


def _time_the_action(step: Step, model: Model) -> None:
    """An action ends when the twin says so or, if it says nothing, after its mean time.

    As in the model, the belief stands still until then, and readings do not count.
    """
    record, last, passed = step.record, step.last, step.passed(model)
    earlier = last.running_for if last is not None and last.applied == record.applied else None
    overdue = passed + (earlier or 0.0) - model.durations[record.applied].mean
    if record.finished is False or (record.finished is None and overdue < -1e-9):
        record.running_for = passed + (earlier or 0.0)
        step.codes = record.applied, NO_LABEL, NO_LABEL
    elif record.finished is None and model.idle not in model.durations:
        step.idle_steps = max(math.floor(min(overdue, passed - 1) + 1e-9), 0)
