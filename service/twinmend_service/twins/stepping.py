"""From checked observations to records: the filter, then the policy, for many twins at once."""

import itertools

import numpy as np

from twinmend import Model
from twinmend.arrays import Floats, Indices
from twinmend.controllers.act import act
from twinmend.controllers.labels import states_of_labels
from twinmend.controllers.rule import NO_READING, Rule
from twinmend.filtering import fit
from twinmend.filtering.persistence import NO_LABEL
from twinmend.filtering.step import Steps, advance
from twinmend_service.models.serving import Served
from twinmend_service.storage.records import Record
from twinmend_service.twins.readings import Step

_NO_SCORES = bytes(4 * fit.RIVALS)


def decide(steps: list[Step], served: Served, now: float) -> None:
    """Fill in each step's record."""
    model = served.policy.model
    inputs, glitches = _inputs(steps, model)
    beliefs, reset, forecast = advance(model, inputs)
    if model.durations:
        idle_steps = np.array([step.idle_steps for step in steps])
        beliefs = _after_idling(model, inputs, idle_steps) if idle_steps.any() else beliefs
    actions, values = served.policy.choose(beliefs, inputs.labels)
    scores = _fit_scores(steps, inputs, forecast, glitches)

    packed, size = scores.astype("<f4").tobytes(), len(_NO_SCORES)
    columns = (
        beliefs.tolist(),
        reset.tolist(),
        actions.tolist(),
        model.reported(values).tolist(),
        (scores.max(axis=1) > fit.ALARM).tolist(),
        range(0, len(packed), size),
    )
    version, policy_id = served.version, served.policy_id
    for step, belief, was_reset, action, value, misfit, at in zip(steps, *columns, strict=True):
        record = step.record
        record.belief, record.belief_reset = belief, was_reset
        record.action, record.value = action, value
        record.misfit, record.fit_scores = misfit, packed[at : at + size]
        record.time, record.version, record.policy = now, version, policy_id
    if served.rule is not None:
        _overrule(served.rule, model, steps, inputs)
    for step in steps if model.durations else ():
        if step.record.running_for is not None:
            step.record.action = step.record.applied


def _inputs(steps: list[Step], model: Model) -> tuple[Steps, Floats | None]:
    """Gather the steps as arrays. Also return, if any has features, which of those are glitches."""
    count = len(steps)
    priors = itertools.chain.from_iterable([step.prior for step in steps])
    actions, labels, previous = np.array([step.codes for step in steps]).T
    inputs = Steps(np.fromiter(priors, np.float64).reshape(count, -1), actions, labels, previous)
    unusual = [row for row, step in enumerate(steps) if step.unusual]
    if not unusual:
        return inputs, None

    gaps, elapsed = np.ones(count, dtype=np.int64), np.full(count, np.nan)
    likelihoods, measured = np.ones(inputs.priors.shape), []
    for row in unusual:
        step, record = steps[row], steps[row].record
        if record.applied in model.durations:
            gaps[row] = record.running_for is None
        elif record.elapsed is not None:
            elapsed[row] = step.passed(model)
        else:
            gaps[row] = step.gap
        if record.running_for is None and record.likelihoods is not None:
            likelihoods[row] = record.likelihoods
        elif record.running_for is None and record.features is not None:
            measured.append(row)
    glitches = np.full(count, np.nan)
    if measured:
        found = _feature_likelihoods([steps[row] for row in measured], model)
        likelihoods[measured], glitches[measured] = (
            np.nan_to_num(found, nan=1),
            np.isnan(found[:, 0]),
        )
    inputs = inputs._replace(gaps=gaps, elapsed=elapsed, likelihoods=likelihoods)
    return inputs, glitches if measured else None


def _feature_likelihoods(steps: list[Step], model: Model) -> Floats:
    emissions = model.require_emissions()
    nothing = [None] * len(emissions.features)
    earlier = [step.last.features if step.last and step.gap == 1 else None for step in steps]
    now = np.array([step.record.features for step in steps], dtype=np.float64)
    before = np.array([features or nothing for features in earlier], dtype=np.float64)
    return emissions.likelihoods(emissions.channels(now, before))


def _after_idling(model: Model, inputs: Steps, idle_steps: Indices) -> Floats:
    """Filter again, letting the time after an action's end pass before the reading counts."""
    assert inputs.gaps is not None
    rows = idle_steps > 0
    priors, actions, gaps = inputs.priors.copy(), inputs.actions.copy(), inputs.gaps.copy()
    priors[rows] = np.vecmat(priors[rows], model.transitions[actions[rows]])
    actions[rows], gaps[rows] = model.idle, idle_steps[rows]
    return advance(model, inputs._replace(priors=priors, actions=actions, gaps=gaps)).beliefs


def _fit_scores(
    steps: list[Step], inputs: Steps, forecast: Floats, glitches: Floats | None
) -> Floats:
    packed = b"".join([step.last.fit_scores if step.last else _NO_SCORES for step in steps])
    before = np.frombuffer(packed, "<f4").reshape(len(steps), -1).astype(np.float64)
    scores = fit.label_scores(before, forecast, inputs.labels, inputs.previous_labels)
    if inputs.likelihoods is None:
        return scores
    if glitches is not None:
        before = np.where(np.isnan(glitches)[:, None], before, fit.feature_scores(before, glitches))
    return np.where(inputs.labels[:, None] == NO_LABEL, before, scores)


def _overrule(rule: Rule, model: Model, steps: list[Step], inputs: Steps) -> None:
    """Let a controller that reads labels choose the actions, and keep its memory."""
    state_of_label, scratch, unused = (
        states_of_labels(model),
        np.empty(rule.scratch_size),
        np.empty(0),
    )
    for row, (step, label) in enumerate(zip(steps, inputs.labels.tolist(), strict=True)):
        kept = step.last and step.last.memory
        memory = np.array(kept if kept and len(kept) == len(rule.memory) else rule.memory)
        seen = NO_READING
        if label != NO_LABEL:
            seen = int(state_of_label[label])
        elif inputs.likelihoods is not None and np.ptp(inputs.likelihoods[row]) > 0:
            seen = int(inputs.likelihoods[row].argmax())
        record: Record = step.record
        passed = step.passed(model)
        record.action = act(rule, memory, unused, label, seen, model.nominal, passed, scratch)
        record.memory = memory.tolist()
