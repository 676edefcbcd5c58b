"""The ways from a log to a draft: with a truth, from health, runs to failure or features alone."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from twinmend import fields
from twinmend.arrays import Flags, Floats, Indices
from twinmend.calibration import counting, dynamics, regimes, truth, wear
from twinmend.calibration.axes import only_healthy, with_states
from twinmend.calibration.counting import ActionTiming, Counts
from twinmend.calibration.drafting import Draft
from twinmend.calibration.emitters import Features, Labels
from twinmend.calibration.evidence import direct
from twinmend.calibration.evidence.documenting import emissions
from twinmend.calibration.evidence.examples import Examples, gather
from twinmend.calibration.evidence.judging import scored
from twinmend.calibration.evidence.labels import choose_memory
from twinmend.calibration.evidence.residuals import MIN_HEALTHY, ResidualFit
from twinmend.calibration.outcome import Choices, Outcome
from twinmend.calibration.series import Series
from twinmend.errors import InputError, listed, shown
from twinmend.model.model import Model
from twinmend.names import Names, fold
from twinmend.seeding import generator

REGIMES, MAX_REGIMES = 4, 20

_MANY_GAPS = 20
_FEW = 0.25  # of the intervals
_Found = TypeVar("_Found", truth.Found, regimes.Discovered)


def _possible(base: Model | None) -> Flags | None:
    return None if base is None else base.transitions[base.idle] > 0


def _minding_gaps(
    series: Series, warnings: list[str], estimate: Callable[[Series, list[str]], _Found]
) -> _Found:
    """Many gaps that hold nearly every change are just how the log is sampled. But a fault that
    ends only where a few rows are missing was repaired while the machine was off."""
    log, said, said_without = series.log, list[str](), list[str]()
    found = estimate(series, said)
    changes = dynamics.changes_in(found.fitted.moves)
    if log.gaps >= _MANY_GAPS and changes < log.gaps / 100 and not log.gap_is_given:
        warnings.append("The state hardly changes but in the gaps, so they count as intervals.")
        return estimate(replace(series, max_gap=np.inf), warnings)
    if log.gaps:
        warnings.append(
            "Nothing is known of a gap, so no change of state was counted across one; `max_gap` "
            "(--max-gap) sets how long an interval may be."
        )
    few = 0 < log.long_intervals <= _FEW * log.rows and not log.gap_is_given
    if few and (healing := found.fitted.healing(series.axes.idle, found.nominal)):
        without = estimate(replace(series, max_gap=1.5 * log.spacing.usual), said_without)
        if without.fitted.healing(series.axes.idle, without.nominal) < healing:
            found, said = without, said_without
            said.append(
                "A fault ends only where rows are missing, as if it was repaired meanwhile. So no "
                "change of state was counted there; `max_gap` (--max-gap) overrides this."
            )
    warnings += said
    return found


def with_truth(series: Series, draft: Draft, choices: Choices) -> Outcome:
    states, columns = draft.axes.states, series.log.columns
    rules = truth.Rules(_possible(draft.base), choices.run_to_failure)
    found = _minding_gaps(series, draft.warnings, partial(truth.estimate_dynamics, rules))
    timing = found.timing or "before"
    counts = Counts(draft.axes, series.attempts(timing), series.dt)
    rows = counts.states
    if found.posteriors is not None:
        rows = np.maximum(rows, found.posteriors.sum(axis=0))
    draft.estimate_dynamics(found.fitted, series.dt / series.step, rows)
    how = " The states between those that are known were inferred." * (found.posteriors is not None)
    likely = _drawn(found.posteriors, choices.seed)
    if columns.label:
        outcome = _from_labels(series, draft, counts, found.confusion, timing)
        return replace(outcome, method=outcome.method + how, timing=found.timing)
    draft.axes = replace(draft.axes, labels=states)
    if not columns.features:
        draft.set_matrix("confusion", np.eye(len(states)), None, states)
        draft.warnings.append(
            "With no `label` or `features`, the model takes each state to be seen exactly. Replay "
            "or post it as the label."
        )
        return Outcome("Changes between the known states.", found.timing)
    outcome = _from_features(series, draft, choices, gather(series, timing, likely), likely)
    return replace(outcome, method=outcome.method + how, timing=found.timing)


def _from_features(
    series: Series, draft: Draft, choices: Choices, examples: Examples, likely: Indices
) -> Outcome:
    if choices.method == "hmm":
        return direct.matched(series, draft, examples, choices.seed)
    healthy = (examples.states == draft.axes.nominal) | (examples.ranks < series.healthy_rows)
    count = (healthy & ~np.isnan(examples.features[:, : len(series.features)]).all(axis=1)).sum()
    if choices.automatic and count >= MIN_HEALTHY:
        return ResidualFit(series, draft, examples, choices).fit()
    if choices.automatic:
        few = f"{count} healthy row(s) are too few for a surrogate, which takes {MIN_HEALTHY}"
        if series.healthy_rows or not (examples.states[~healthy] >= 0).any():
            raise InputError(few)
        draft.warnings.append(f"{few}, so the beliefs are not calibrated.")
    return direct.supervised(series, draft, examples, likely)


def from_health(series: Series, draft: Draft, choices: Choices) -> Outcome:
    """With no truth. Given `healthy_rows`, the rest of the log is not used."""
    axes, examples = draft.axes, gather(series, series.timings[0], first_only=True)
    examples = examples.healthy_at_first(series.log.rows, axes.nominal)
    moves = np.zeros((len(axes.actions), len(axes.states), len(axes.states)))
    moves[axes.idle, axes.nominal, axes.nominal] = len(examples)
    draft.estimate_dynamics(
        dynamics.Fitted(moves, np.ones(moves.shape[1:])), 1, moves[axes.idle].sum(0)
    )
    return _from_features(series, draft, choices, examples, np.zeros(0, np.int64))


def _drawn(posteriors: Floats | None, seed: int) -> Indices:
    """The likeliest states would make their features seem further apart than they are."""
    if posteriors is None:
        return np.zeros(0, np.int64)
    chances = generator(seed, "states").random((len(posteriors), 1))
    return (posteriors.cumsum(axis=1) > chances).argmax(axis=1)  # type: ignore[no-any-return]


def _from_labels(
    series: Series, draft: Draft, counts: Counts, inferred: Floats | None, timing: ActionTiming
) -> Outcome:
    confusion = counts.confusion if inferred is None else inferred
    if not confusion.any():
        raise InputError("no row has both a truth and a label")
    persistence = counting.persistence(counts)
    known = max(counts.confusion.sum(), 1) / confusion.sum()
    draft.estimate_confusion(confusion, known * (1 - persistence.value) / (1 + persistence.value))
    examples = gather(series, timing)
    scorer, beliefs, losses = choose_memory(examples, draft, persistence.value)
    return Outcome(
        "Counts of true against predicted labels, smoothed by one imaginary step a row. Whether a "
        f"label depends on the last was tested by holding out {examples.in_words()}.",
        accuracy=counting.accuracy(draft.axes.states, draft.axes.labels, counts.confusion),
        label_persistence=persistence,
        performance=scored(series.log, draft, scorer, beliefs, None).result(),
        log_losses=losses,
    )


def _count(choices: Choices, base: Model | None) -> int | None:
    asked = (
        None
        if choices.regimes is None
        else fields.whole(choices.regimes, "regimes", 2, MAX_REGIMES)
    )
    if base is not None and asked not in (None, len(base.states)):
        raise InputError(f"regimes: the base model has {len(base.states)} states")
    return len(base.states) if base is not None else asked


def from_runs_to_failure(series: Series, draft: Draft, choices: Choices) -> Outcome:
    log, base = series.log, draft.base
    if base is not None and base.nominal != 0:
        raise InputError("for runs to failure, list the base model's states from healthy to failed")
    found = wear.find_stages(series, _count(choices, base), draft.warnings)
    hmm, (readings, *_) = found.hmm, found.hmm.emitters
    if base is None:
        names = Names(
            [choices.nominal or "Healthy", *wear.stage_names(len(hmm.initial))[1:]], "state"
        )
        actions = (
            series.axes.actions if log.action.names else Names(["NoAction", "Replace"], "action")
        )
        draft.axes = replace(series.axes, states=names, actions=actions)
    posteriors, states = hmm.smoothed().posteriors, draft.axes.states
    draft.wearing, outcome = True, Outcome("")
    draft.estimate_dynamics(
        _for_actions(found.fitted, draft), series.dt / series.step, posteriors.sum(axis=0)
    )
    if isinstance(readings, Labels):
        draft.estimate_confusion(readings.counts(posteriors))
    elif isinstance(readings, Features) and series.healthy_rows:
        draft.axes, likely = replace(draft.axes, labels=states), _drawn(posteriors, choices.seed)
        series = replace(series, axes=draft.axes)
        examples = gather(series, found.timing or series.timings[0], likely)
        outcome = _from_features(series, draft, choices, examples, likely)
    elif isinstance(readings, Features):
        _adopt(readings, series, draft)
    if not log.failures and (short := [log.assets[code].name for code in found.cut_short]):
        draft.warnings.append(
            f"{len(short):,} of {log.episodes:,} run(s) were taken as cut short, not failed"
            f"{f': {listed(short)}' if log.columns.asset else ''}."
        )
    method = f"{len(states)} stages of wear that follow each other, as a hidden Markov model."
    return Outcome(f"{method} {outcome.method}".strip(), found.timing, dropped=outcome.dropped)


def _for_actions(fitted: dynamics.Fitted, draft: Draft) -> dynamics.Fitted:
    """Assumed actions were never applied, and may have changed in number."""
    moves = np.zeros((len(draft.axes.actions), *fitted.moves.shape[1:]))
    moves[: len(fitted.moves)] = fitted.moves[: len(moves)]
    return fitted._replace(moves=moves)


def _adopt(found: Features, series: Series, draft: Draft) -> None:
    draft.axes = replace(draft.axes, labels=draft.axes.states)
    named = replace(series, axes=draft.axes)
    draft.keys["emissions"] = emissions(named, *found.in_units(), found.freedom)
    direct.add_limits(named, draft, gather(named, "before"))


def numbered_states(choices: Choices) -> Names:
    count = _count(choices, None) or REGIMES
    return Names([f"Regime{number}" for number in range(1, count + 1)], "state")


def from_regimes(series: Series, draft: Draft, choices: Choices) -> Outcome:
    base, names, wanted = draft.base, list(series.axes.states), choices.nominal
    if base is not None and _count(choices, base) != 2:
        raise InputError(
            "a base model with several faults needs a `truth` column or `run_to_failure`, to tell "
            "which regime is which state"
        )
    number = fold(wanted or "").removeprefix("regime")
    numbered = base is None and number.isdecimal()
    nominal = series.axes.states.find(f"Regime{number}") if numbered else None
    hmm, fitted, timing, why = _minding_gaps(
        series, draft.warnings, partial(regimes.discover, nominal, _possible(base), choices.seed)
    )
    if choices.automatic and series.log.rows >= 2 * MIN_HEALTHY and not regimes.are_distinct(hmm):
        draft.warnings.append(
            "The features show no distinct regimes, so every row was taken as healthy, and the "
            "model has an unknown fault instead."
        )
        draft.axes = draft.axes if base else only_healthy(None if numbered else wanted, series.log)
        return from_health(replace(series, axes=draft.axes), draft, choices)
    order = [each for each in range(len(names)) if each != hmm.nominal]
    order.insert(series.axes.nominal, hmm.nominal)
    if base is None:
        names[hmm.nominal] = wanted if wanted and not numbered else names[hmm.nominal]
        states = fields.names([names[each] for each in order], "nominal", "state")
        draft.axes = with_states(states, series.log, [])
        draft.warnings.append(
            f"The regimes are numbered from the commonest. {shown(states[0])}, which {why}, was "
            "taken as nominal; `nominal` (--nominal) overrides this. Look at their means, and "
            "rename them."
        )
    square, found = np.ix_(order, order), regimes.features_of(hmm)
    fitted = fitted._replace(
        moves=fitted.moves[:, order][:, :, order], information=fitted.information[square]
    )
    rows = hmm.smoothed().posteriors.sum(axis=0)[order]
    draft.estimate_dynamics(fitted, series.dt / series.step, rows)
    _adopt(replace(found, means=found.means[order], scales=found.scales[order]), series, draft)
    method = "A hidden Markov model with a diagonal Student t for each regime, from several seeds."
    return Outcome(method, timing)
