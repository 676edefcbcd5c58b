"""From examples to a model's `emissions` and `residuals`, each choice made on held-out rows."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Flags, Floats
from twinmend.calibration.drafting import Acting, Draft
from twinmend.calibration.evidence import documenting, novelty, screening
from twinmend.calibration.evidence.assets import differences_between_assets
from twinmend.calibration.evidence.examples import Examples
from twinmend.calibration.evidence.folds import HeldOut, Trainer
from twinmend.calibration.evidence.judging import alarming, scored
from twinmend.calibration.evidence.limits import measured_limits
from twinmend.calibration.evidence.quality import measured_quality
from twinmend.calibration.evidence.scaling import Calibrated, Calibrator, restraints
from twinmend.calibration.evidence.scoring import LogLoss, Scorer
from twinmend.calibration.evidence.surrogate import Plant
from twinmend.calibration.evidence.visibility import hidden_faults
from twinmend.calibration.outcome import Choices, Outcome
from twinmend.calibration.series import Series
from twinmend.errors import InputError, listed, shown
from twinmend.evidence.conditions import without_effects
from twinmend.evidence.verdict import CLASSIFIERS, Verdict
from twinmend.filtering.bayes import Dynamics, Scaling
from twinmend.model.document import build_model

MIN_HEALTHY = 20  # rows

_TREE_ROWS = 200
_GOOD_ENOUGH = 0.002  # a log loss that trees need not try to beat
_FEW_ALARMS = 100  # rows, that a false-alarm rate should rest on
# With no fault to calibrate on, these keep a belief from 2% to 98%, and two readings from an alarm.
_FLOOR, _POWER, _MOST_ODDS = 0.01, 0.5, 1.6
_IN_WORDS = {
    "readings": "a Student t of the readings",
    "errors": "a Student t of the surrogate's errors",
    "trees": "boosted trees over recent levels and spreads",
}


class _Chosen(NamedTuple):
    verdict: Verdict
    dynamics: Dynamics
    rows: HeldOut
    weight_alone: float = _POWER


class ResidualFit:
    """The draft already has its dynamics."""

    def __init__(self, series: Series, draft: Draft, examples: Examples, choices: Choices) -> None:
        self._series, self._draft, self._choices = series, draft, choices
        self._nominal, states = draft.axes.nominal, draft.axes.states
        self._examples = examples.healthy_at_first(series.healthy_rows, self._nominal)
        draft.set_matrix("confusion", np.eye(len(states)), None, states)
        self._scorer = Scorer(self._examples, build_model(draft.document()))
        self._states = np.where(self._scorer.running, -1, self._examples.states)
        self._outcome = Outcome("", dropped=dict(series.dropped))

    def fit(self) -> Outcome:
        draft, outcome, examples = self._draft, self._outcome, self._examples
        trainer, rows = self._without_hidden_faults()
        blank = self._blank(trainer, rows)
        chosen = self._with_faults(trainer, rows, blank) if blank.has_known else None
        chosen = chosen or self._without_faults(rows, blank)
        fitted = trainer.fit({"readings", *chosen.verdict.weights}, np.zeros(len(examples), bool))
        limits = measured_limits(
            examples, chosen.rows.sensor_errors, outcome.dropped, self._series.healthy_rows
        )
        documenting.readings(self._series, draft, fitted, outcome.dropped, limits)
        documenting.residuals(draft, fitted, self._series.healthy_rows, chosen.weight_alone)
        if not blank.has_known and blank.has_unknown:
            chosen = self._keeping_to_the_rate(chosen)
        elif self._choices.false_alarm_rate is not None:
            self._act_at_the_rate(chosen)
        time = self._write(chosen)
        draft.warnings += differences_between_assets(
            self._plant, fitted.monitor, self._states == self._nominal, self._series.features
        )
        if (examples.rows.truth >= 0).any():
            deviations, unscored = chosen.rows.seen.deviations, chosen.rows.warming_up
            given = self._scorer, self._beliefs(chosen), deviations, unscored
            outcome.record(scored(self._series.log, draft, *given))
        kinds = " with ".join(map(_IN_WORDS.get, chosen.verdict.weights))  # type: ignore[arg-type]
        outcome.method = (
            f"A surrogate of healthy behaviour; the evidence is {kinds or 'novelty alone'}. It was "
            f"tested and calibrated by holding out {examples.in_words()}."
        )
        if time >= 2:
            outcome.method += f" Its errors come in runs: {time:.0f} rows are worth one."
        return outcome

    @cached_property
    def _plant(self) -> Plant:
        series, examples, scorer = self._series, self._examples, self._scorer
        healthy, dropped = self._states == self._nominal, self._outcome.dropped
        values = without_effects(examples.features, series.conditions)
        drifting = set(np.flatnonzero(screening.drifting(values, examples, healthy)).tolist())
        drifting -= set(series.kept)
        if len(drifting | set(dropped)) < values.shape[1]:
            dropped |= dict.fromkeys(drifting - set(dropped), screening.DRIFTING)
        elif drifting:
            self._draft.warnings.append(
                "Every feature drifts even while healthy, so none was dropped for it. The model "
                "may take the passage of time for a fault."
            )
        ignored = np.isin(np.arange(values.shape[1]), list(dropped))
        rhythm = scorer.adjacent, scorer.acted
        return Plant(examples, tuple(series.conditions), ignored, *rhythm, self._reference(healthy))

    def _reference(self, healthy: Flags) -> int:
        """Without enough healthy rows after the reference, its second half stands in for them."""
        rows, examples, warnings = self._series.healthy_rows, self._examples, self._draft.warnings
        first, lengths = examples.ranks < rows, np.diff(examples.bounds)
        if faulty := np.count_nonzero(first & ~healthy & (self._states >= 0)):
            warnings.append(f"By the truth, {faulty:,} of the `healthy_rows` are faulty.")
        if short := np.count_nonzero(lengths < rows):
            warnings.append(f"{short:,} run(s) end before their {rows:,} `healthy_rows` do.")
        enough = (healthy & ~first).sum() >= max(first.sum() / 4, MIN_HEALTHY)
        return rows if enough else rows // 2

    def _without_hidden_faults(self) -> tuple[Trainer, HeldOut]:
        """A fault that looks healthy is learned as more of health."""
        draft, nothing = self._draft, np.zeros(len(self._draft.axes.states), bool)
        template = documenting.template(self._series, draft, self._outcome.dropped)
        trainer = Trainer(self._plant, template, self._states, nothing, self._choices.seed)
        rows = trainer.held_out(CLASSIFIERS[:2])
        if (count := np.count_nonzero(rows.states == self._nominal)) < MIN_HEALTHY / 2:
            raise InputError(
                f"there are {count} healthy rows with features to test on; `healthy_rows` may be "
                "longer than the runs"
            )
        hidden = nothing if draft.wearing else hidden_faults(rows.seen, rows.states, self._nominal)
        if hidden.any():
            self._outcome.not_visible = np.array(draft.axes.states)[hidden].tolist()
            draft.warnings.append(
                f"{listed(self._outcome.not_visible, 30)}: not visible. These features cannot tell "
                f"that from {shown(draft.axes.states[self._nominal])}, so no reading counts for it."
            )
            states = np.where(np.append(hidden, False)[self._states], self._nominal, self._states)
            trainer = replace(trainer, states=states, hidden=hidden)
            rows = trainer.held_out(CLASSIFIERS[:2])
        draft.acting = None if draft.wearing else Acting(0.5, hidden, trainer.unknown)
        return trainer, rows

    def _blank(self, trainer: Trainer, rows: HeldOut) -> Verdict:
        """One that knows only novelty."""
        spreads = novelty.spreads_of(rows.seen.summaries[rows.states == self._nominal])
        if self._plant.healthy_rows < self._series.healthy_rows:
            spreads = novelty.allowing_for_short(spreads, self._series.healthy_rows)
        offsets = -restraints(self._scorer.model, trainer.hidden, _POWER).round(4) + 0.0
        faults = trainer.unknown, trainer.hidden
        blank = Verdict(
            self._nominal, {}, offsets, _MOST_ODDS, _MOST_ODDS, *faults, spreads, spreads
        )
        rate = None if blank.has_known else self._choices.false_alarm_rate
        features = int(np.count_nonzero(~self._plant.ignored))
        return replace(blank, limits=novelty.normal_limits(spreads, features, rate))

    def _with_faults(self, trainer: Trainer, rows: HeldOut, blank: Verdict) -> _Chosen:
        limits = novelty.beyond_all(rows.seen.summaries[rows.states >= 0], blank.limits)
        blank = replace(blank, limits=limits)
        loss = LogLoss(rows.states, self._examples.weights, self._nominal)
        tried: dict[tuple[str, ...], Calibrated] = {}
        best = (calibrator := Calibrator(self._scorer, loss, blank, rows)).choose(tried)
        if best.loss > _GOOD_ENOUGH and (rows.states >= 0).sum() >= _TREE_ROWS:
            rows.seen.opinions.update(trainer.held_out(["trees"]).seen.opinions)
            best = calibrator.choose(tried)
        self._outcome.log_losses = {" + ".join(names): each.loss for names, each in tried.items()}
        best = calibrator.modest(calibrator.simplified(best))
        alone = best if list(best.verdict.weights) == ["readings"] else tried["readings",]
        healthy = rows.logs(best.verdict)[rows.states == self._nominal]
        verdict = replace(best.verdict, novel_odds=novelty.odds_beside(healthy, best.verdict))
        return _Chosen(verdict, best.dynamics, rows, alone.verdict.weights["readings"])

    def _without_faults(self, rows: HeldOut, blank: Verdict) -> _Chosen:
        model, scaling = self._scorer.model, Scaling(_POWER, np.ones(len(blank.hidden)))
        floor = _FLOOR if blank.has_unknown else model.belief_floor
        return _Chosen(blank, Dynamics(model.transitions, model.idle, floor, scaling), rows)

    def _keeping_to_the_rate(self, chosen: _Chosen) -> _Chosen:
        """Raise the limits of novelty until few enough held-out healthy rows have an alarm."""
        self._write(chosen)
        alarms, labels = alarming(self._draft), self._scorer.sequences.labels
        healthy, verdict = chosen.rows.states == self._nominal, chosen.verdict
        rate = self._rate(healthy) or novelty.MOST_FALSE_ALARMS

        def at(limits: Floats) -> _Chosen:
            return chosen._replace(verdict=replace(verdict, limits=limits))

        def count(limits: Floats) -> int:
            return int(alarms(self._beliefs(at(limits)), labels)[healthy].sum())

        summaries = chosen.rows.seen.summaries[healthy]
        limits = novelty.shared_out(summaries, verdict.limits, rate)
        limits = novelty.conformal_limits(count, summaries, limits, rate)
        if count(limits) > rate * healthy.sum():
            self._draft.warnings.append(
                "The base model's costs make the policy act however healthy the readings are, so "
                "no false-alarm rate can be kept."
            )
        return at(limits)

    def _act_at_the_rate(self, chosen: _Chosen) -> None:
        """With known faults, the belief stays as it is, and the assumed costs keep the rate."""
        draft, healthy = self._draft, chosen.rows.states == self._nominal
        if draft.base is not None or draft.acting is None:
            draft.warnings.append(
                "The costs decide when to act, so `false_alarm_rate` was not used."
            )
            return
        shares = draft.acting.shares(self._beliefs(chosen)[healthy], self._nominal)
        threshold = np.quantile(shares, 1 - (self._rate(healthy) or 0), method="higher")
        draft.acting = draft.acting._replace(threshold=float(np.clip(threshold, 0.1, 0.9999)))

    def _rate(self, healthy: Flags) -> float | None:
        rate = self._choices.false_alarm_rate
        if rate is not None and rate * healthy.sum() < _FEW_ALARMS:
            self._draft.warnings.append(
                f"{healthy.sum():,} held-out healthy rows are too few to confirm a false-alarm "
                f"rate of {rate:g}; that takes about {_FEW_ALARMS / rate:,.0f}."
            )
        return rate

    def _beliefs(self, chosen: _Chosen) -> Floats:
        return self._scorer.beliefs(np.exp(chosen.rows.logs(chosen.verdict)), chosen.dynamics)

    def _write(self, chosen: _Chosen) -> float:
        known = chosen.rows.states >= 0
        logs, states = chosen.rows.logs(chosen.verdict)[known], chosen.rows.states[known]
        quality = measured_quality(logs, states, chosen.verdict)
        documenting.verdict(self._draft, chosen.verdict, chosen.dynamics, quality)
        return quality.correlation_time
