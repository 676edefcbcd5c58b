"""From a log to a model document."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from twinmend import fields
from twinmend.calibration import counting, flags
from twinmend.calibration.axes import Axes, discover, with_assumed_actions
from twinmend.calibration.counting import ActionTiming, Counts, Estimate
from twinmend.calibration.drafting import Draft, Estimates
from twinmend.calibration.features import FeatureFit
from twinmend.calibration.log import Columns, Log, Paths, with_previous
from twinmend.calibration.tracking import without_rows_in_progress
from twinmend.errors import InputError, shown
from twinmend.execution import Progress, unreported
from twinmend.model.document import build_model
from twinmend.model.model import Model
from twinmend.names import Names, fold
from twinmend.options import Option, Seed
from twinmend.tables.sources import Dialect

Method = Literal["supervised", "hmm"]

REGIMES = 4
MAX_REGIMES = 20


@dataclass(frozen=True)
class Calibration:
    """The result of `twinmend.calibrate`."""

    document: dict[str, Any]
    """A model, ready to store or to load."""
    accuracy: dict[str, float | None]
    """By true state: how often the label is right or, from features, the likeliest state of the
    forward filter on held-out rows. Null where there is nothing to measure."""
    in_sample_accuracy: dict[str, float | None]
    """For `hmm`: the paper's figure, from Viterbi paths that see the future. It flatters."""
    estimates: dict[str, Estimates]
    """For `baseline`, `confusion` and `repairs`: each entry with its counts and interval."""
    label_persistence: Estimate | None
    """From labels: the chance of a repeated label while the state stays the same."""
    warnings: list[str]
    method: str
    """How the model was estimated, in words."""
    rows: int
    """How many the log has."""
    episodes: int
    """How many unbroken runs they fall into."""
    seed: int


def check_request(columns: Columns, method: Method | None, regimes: int | None) -> None:
    if bool(columns.label) == bool(columns.features):
        raise InputError("give a `label` column or `features` columns, but not both")
    if not columns.truth and (columns.label or method == "supervised"):
        raise InputError(
            "give a `truth` column; without one, regimes can be found only in features"
        )
    if method not in (None, "supervised", "hmm") or (method and columns.label):
        raise InputError("`method` is `supervised` or `hmm`, and goes with `features`")
    if regimes is not None and columns.truth:
        raise InputError("`regimes` is for a log without a `truth` column")
    if columns.truth and fold(columns.truth) in map(fold, columns.features):
        raise InputError(f"{shown(columns.truth)} cannot be both the truth and a feature")


def calibrate(
    files: Paths,
    *,
    truth: flags.Truth = None,
    label: flags.Label = None,
    features: flags.Features = (),
    episode: flags.Episode = None,
    action: flags.Action = None,
    action_timing: Annotated[
        ActionTiming | None,
        Option("Whether a row's action came before or after its reading; by default, as fits."),
    ] = None,
    base_model: Model | None = None,
    nominal: Annotated[
        str | None, Option("The healthy state. By default one with a usual name, or the commonest.")
    ] = None,
    dt: Annotated[float | None, Option("Seconds a row.")] = None,
    method: Annotated[Method | None, Option("For features; `hmm` is the paper's.")] = None,
    differences: Annotated[
        Sequence[str], Option("Features whose change from row to row counts too.", column=True)
    ] = (),
    regimes: Annotated[
        int | None, Option("How many to find without a truth; by default 4.")
    ] = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    seed: Seed = 0,
    progress: Progress = unreported,
) -> Calibration:
    """Estimate a model from CSV or xlsx files with one row a step, in order.

    No transition is counted across episodes or files. Rewards and unmeasured repairs come from
    `base_model`, or are assumed and marked so.
    """
    columns = Columns(truth, label, action, episode, features)
    check_request(columns, method, regimes)
    with Log(files, columns, Dialect(encoding, decimal)) as log:
        progress(0.6)
        warnings = log.warnings
        axes = (
            discover(log, base_model, nominal, warnings)
            if truth
            else _unnamed(log, base_model, regimes)
        )
        draft = Draft(axes, base_model, dt, warnings)
        counts = Counts(axes, axes.read(log))
        timing = action_timing or _timing(log, counts, axes)
        moves = counts.moves[timing]
        if base_model is not None and base_model.durations:
            timed = build_model({**base_model.document, "dt": dt or base_model.dt})
            attempts = without_rows_in_progress(axes.read(log), timing, timed)
            counts = Counts(axes, with_previous(attempts))
            moves = counts.moves["before"]
        if truth and log.truth.missing:
            warnings.append(f"{log.truth.missing:,} row(s) have no truth, and were not counted.")
        if truth:
            _check_consecutive(log, counts, base_model)
            draft.estimate_dynamics(moves, counts.states)
        progress(0.7)
        if label:
            found = _from_labels(draft, counts)
        else:
            fit = FeatureFit(log, draft, differences, timing, seed)
            found = _from_features(draft, fit, supervised=bool(truth) and method != "hmm")
    poor = [
        shown(state)
        for state, share in found["accuracy"].items()
        if share is not None and share < 0.5
    ]
    if poor and features:
        warnings.append(
            f"Held-out accuracy is below 50% for {', '.join(poor)}. The features may not show the "
            "state, or may shift with conditions that the earlier rows do not cover."
        )
    if base_model is None:
        warnings.append(draft.assumption())
    if base_model is None and dt is None:
        warnings.append("Rows were taken as 1 s apart; `dt` (--dt) overrides this.")
    document = draft.document()
    build_model(document)
    return Calibration(
        document=document,
        estimates=draft.estimates,
        warnings=warnings,
        rows=log.rows,
        episodes=log.episodes,
        seed=seed,
        in_sample_accuracy=found.pop("in_sample_accuracy", {}),
        label_persistence=found.pop("label_persistence", None),
        **found,
    )


def _unnamed(log: Log, base: Model | None, regimes: int | None) -> Axes:
    if base is not None:
        raise InputError("a base model needs a `truth` column, to tell which regime is which state")
    count = fields.whole(REGIMES if regimes is None else regimes, "regimes", 2, MAX_REGIMES)
    states = Names([f"Regime{number}" for number in range(1, count + 1)], "state")
    log.warnings.append(
        "The regimes are numbered from the commonest, which was taken as nominal. Look at their "
        "means, and rename them."
    )
    return with_assumed_actions(states, states, log, log.warnings)


def _check_consecutive(log: Log, counts: Counts, base: Model | None) -> None:
    known, pairs = int(counts.states.sum()), int(counts.moves["before"].sum())
    if base is None and log.truth.missing and pairs < (known - log.episodes) / 2:
        raise InputError(
            f"only {pairs:,} of the {known:,} rows with a truth follow another, and changes of "
            "state are counted between such rows. Fill in the rows between inspections, keep only "
            "the inspected rows if they are evenly spaced, or give a base model"
        )


def _timing(log: Log, counts: Counts, axes: Axes) -> ActionTiming:
    if not log.action.names:
        return "before"
    timing = counts.likelier_timing(axes.nominal)
    log.warnings.append(
        f"Each row's action was taken as applied {timing or 'before'} that row was observed, "
        f"{'which fits the recoveries better' if timing else 'though the log does not show it'}; "
        "`action_timing` (--action-timing) overrides this."
    )
    return timing or "before"


def _from_labels(draft: Draft, counts: Counts) -> dict[str, Any]:
    if not counts.confusion.any():
        raise InputError("no row has both a truth and a label")
    persistence = counting.persistence(counts)
    draft.estimate_confusion(counts.confusion, (1 - persistence.value) / (1 + persistence.value))
    draft.keys["label_persistence"] = persistence.value
    return {
        "accuracy": counting.accuracy(draft.axes.states, draft.axes.labels, counts.confusion),
        "label_persistence": persistence,
        "method": "Counts of true against predicted labels, smoothed by one imaginary step a row.",
    }


def _from_features(draft: Draft, fit: FeatureFit, *, supervised: bool) -> dict[str, Any]:
    states = draft.axes.states
    draft.axes = dataclasses.replace(draft.axes, labels=states)
    tested = (
        f" Accuracy is by forward filtering on {fit.held_out_rows}, with a fit to the other rows."
    )
    if supervised:
        return {
            "accuracy": counting.accuracy(states, states, fit.supervised()),
            "method": f"A Student t for each state, with a full, regularised covariance.{tested}",
        }
    draft.estimates.pop("baseline", None)
    regimes, counts = fit.unsupervised()
    method = "A hidden Markov model with diagonal Gaussians, fitted from several seeds."
    if counts is None or regimes.confusion is None:
        return {"accuracy": dict.fromkeys(states), "method": method}
    return {
        "accuracy": counting.accuracy(states, states, counts),
        "in_sample_accuracy": counting.accuracy(states, states, regimes.confusion),
        "method": method + tested,
    }
