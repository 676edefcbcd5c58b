"""One observation's way to a decision: names to indices, then the filter, then the policy."""

import itertools

import msgspec
import numpy as np

from twinmend import InputError, Model
from twinmend.arrays import Floats
from twinmend.controllers.act import act
from twinmend.controllers.labels import states_meant
from twinmend.controllers.rule import NO_READING, Rule
from twinmend.filtering.bayes import correct
from twinmend.filtering.chain import MAX_STEPS
from twinmend_service.models.serving import Served
from twinmend_service.storage.records import Record
from twinmend_service.storage.twins import Twin
from twinmend_service.twins.ongoing import Timing, timing
from twinmend_service.twins.views import Observation


class Step(msgspec.Struct, gc=False):
    """An observation that has been checked against its twin's model."""

    number: int
    label: int | None
    likelihoods: list[float] | None
    elapsed: float | None
    applied: int
    applied_was_given: bool
    prior: list[float]
    gap: int
    memory: list[float] | None
    finished: bool | None
    timing: Timing | None = None  # if the applied action takes time

    def repeats(self, record: Record) -> bool:
        """Whether this is the observation that a record was made from."""
        if self.applied_was_given:
            same_action = self.applied == record.applied
        else:
            same_action = not record.applied_was_given
        reading = (self.label, self.likelihoods, self.elapsed, self.finished)
        stored = (record.label, record.likelihoods, record.elapsed, record.finished)
        return same_action and reading == stored

    def passed(self, model: Model) -> float:
        """Steps since the last observation."""
        return min(self.gap if self.elapsed is None else self.elapsed / model.dt, MAX_STEPS)


def starting_belief(twin: Twin, model: Model) -> list[float]:
    belief: list[float] = twin.initial_belief or model.initial_belief.tolist()
    return belief


def prepare(observation: Observation, twin: Twin, model: Model) -> Step:
    """Fill in an observation's defaults. Raises `InputError` if it does not fit the model."""
    label = observation.get("label")
    weights = observation.get("likelihoods")
    if label is not None and weights is not None:
        raise InputError("give `label` or `likelihoods`, not both")
    if weights is None and "label" not in observation:
        raise InputError("give `label` or `likelihoods`; a null `label` means no reading")

    last = twin.last
    given = observation.get("applied_action")
    if given is not None:
        applied = model.actions.find(given)
    elif last is not None and (twin.mode == "closed_loop" or last.running_for is not None):
        applied = last.action
    else:
        applied = model.idle
    number = observation.get("step")
    if number is None:
        number = 1 if last is None else last.step + 1
    step = Step(
        number,
        None if label is None else model.labels.find(label),
        None if weights is None else model.likelihoods(weights).tolist(),
        observation.get("elapsed"),
        applied,
        given is not None,
        starting_belief(twin, model) if last is None else last.belief,
        1 if last is None else number - last.step,
        None if last is None else last.memory,
        observation.get("action_finished"),
    )
    if applied in model.durations:
        duration = model.durations[applied]
        step.timing = timing(duration, applied, last, step.passed(model), step.finished)
    return step


def decide(steps: list[Step], served: Served, now: float) -> list[Record]:
    """Filter and decide for many twins at once."""
    model = served.policy.model
    beliefs, reset = correct(_predicted(steps, model), _evidence(steps, model))
    actions, values = served.policy.choose(beliefs)
    version, policy_id = served.version, served.policy_id
    columns = beliefs.tolist(), reset.tolist(), actions.tolist(), model.reported(values).tolist()
    records = [
        Record(
            step.number,
            now,
            step.label,
            step.applied,
            step.applied_was_given,
            belief,
            was_reset,
            action,
            value,
            version,
            policy_id,
            step.elapsed,
            step.likelihoods,
            None,
            step.finished,
        )
        for step, belief, was_reset, action, value in zip(steps, *columns, strict=True)
    ]
    if served.rule is not None:
        _overrule(served.rule, model, steps, records)
    for step, record in zip(steps, records, strict=True) if model.durations else ():
        if step.timing is not None and step.timing.running_for is not None:
            record.action, record.running_for = step.applied, step.timing.running_for
    return records


def _overrule(rule: Rule, model: Model, steps: list[Step], records: list[Record]) -> None:
    """Let a controller that reads labels choose the actions, and keep its memory."""
    meant, scratch, unused = states_meant(model), np.empty(rule.scratch_size), np.empty(0)
    for step, record in zip(steps, records, strict=True):
        fits = step.memory is not None and len(step.memory) == len(rule.memory)
        memory = np.array(step.memory if fits else rule.memory)
        if step.label is not None:
            seen = int(meant[step.label])
        else:
            seen = int(np.argmax(step.likelihoods)) if step.likelihoods else NO_READING
        record.action = act(rule, memory, unused, seen, model.nominal, step.passed(model), scratch)
        record.memory = memory.tolist()


def _predicted(steps: list[Step], model: Model) -> Floats:
    groups: dict[tuple[int, bool], list[int]] = {}
    for row, step in enumerate(steps):
        groups.setdefault((step.applied, step.elapsed is None), []).append(row)
    if len(groups) == 1:
        return _moved(steps, model)
    predicted = np.empty((len(steps), len(model.states)))
    for rows in groups.values():
        predicted[rows] = _moved([steps[row] for row in rows], model)
    return predicted


def _moved(alike: list[Step], model: Model) -> Floats:
    chain = model.chains[alike[0].applied]
    flat = itertools.chain.from_iterable([step.prior for step in alike])
    priors = np.fromiter(flat, np.float64).reshape(len(alike), -1)
    if timings := [step.timing for step in alike if step.timing is not None]:
        ended = chain.step(priors, np.array([int(each.running_for is None) for each in timings]))
        return model.chains[model.idle].step(ended, np.array([t.idle_steps for t in timings]))
    if alike[0].elapsed is None:
        return chain.step(priors, np.array([step.gap for step in alike]))
    return chain.flow(priors, np.array([(step.elapsed or 0.0) / model.dt for step in alike]))


def _evidence(steps: list[Step], model: Model) -> Floats:
    evidence: Floats = model.confusion[
        [step.applied for step in steps], :, [step.label or 0 for step in steps]
    ]
    for row, step in enumerate(steps):
        if step.timing is not None and step.timing.running_for is not None:
            evidence[row] = 1.0
        elif step.label is None:
            evidence[row] = step.likelihoods or 1.0
    return evidence
