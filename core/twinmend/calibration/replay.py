"""What a policy would have advised over a recorded log."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.calibration import flags
from twinmend.calibration.axes import Axes
from twinmend.calibration.counting import ActionTiming, Counts, accuracy, tally
from twinmend.calibration.log import Columns, Log, Paths, Rows
from twinmend.calibration.tracking import LogTracker, applied_actions
from twinmend.errors import InputError
from twinmend.execution import Progress, unreported
from twinmend.model.model import Model
from twinmend.names import fold
from twinmend.options import Option
from twinmend.policies.policy import Policy
from twinmend.tables.sources import Dialect

MAX_KEPT_NUMBERS = 500_000


@dataclass(frozen=True)
class ReplayRow:
    """The policy's answer to one row."""

    row: int
    """Counted from 1, over all the files."""
    line: int
    """In its file."""
    action: str
    """The recommended intervention."""
    regime: str
    """The likeliest state."""
    belief: dict[str, float]
    truth: str | None
    """The true state, if the log gives it."""


@dataclass(frozen=True)
class Replay:
    """The result of `twinmend.replay`."""

    rows: int
    """How many the log has."""
    actions: dict[str, int]
    """On how many rows each was advised."""
    accuracy: dict[str, float | None]
    """With a truth column: by true state, how often it was the likeliest."""
    changes: list[ReplayRow]
    """The first row, and each at which the advice changes."""
    advice: list[ReplayRow]
    """Every row or, of a long log, the first ones."""
    warnings: list[str]


def replay_columns(model: Model, columns: Columns) -> Columns:
    """Check what is to be read. With no label, it is the model's features, in their order."""
    if columns.label and columns.features:
        raise InputError("give a `label` column or `features` columns, but not both")
    if columns.label:
        return columns
    if model.emissions is None:
        raise InputError("give a `label` column; the model has no `emissions` to read features by")
    wanted, given = model.emissions.features, columns.features
    if given and len(given) != len(wanted):
        raise InputError(f"the model has {len(wanted)} features: {', '.join(wanted)}")
    renamed = given and set(map(fold, given)) != set(map(fold, wanted))
    return dataclasses.replace(columns, features=given if renamed else wanted)


def abandoned_warnings(count: int) -> list[str]:
    warning = (
        f"{count:,} action(s) gave way to another before their duration was up, and so had no "
        "effect. Name an action on every row for which it runs."
    )
    return [warning] if count else []


def replay(
    policy: Policy,
    files: Paths,
    *,
    label: flags.Label = None,
    features: flags.Features = (),
    truth: flags.Truth = None,
    episode: flags.Episode = None,
    action: flags.Action = None,
    action_timing: Annotated[
        ActionTiming | None,
        Option(
            "Whether a row's action was applied before or after it was observed. By default "
            "before, unless the truth column clearly speaks against it: then the log is refused."
        ),
    ] = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    each: Callable[[ReplayRow], object] | None = None,
    progress: Progress = unreported,
) -> Replay:
    """Run a log through a policy. The advice at a row depends on no later row.

    The log did not follow the advice, so the filter takes what was done from the `action`
    column, and otherwise assumes the idle action. `each` is called for every row, however many.
    """
    model = policy.model
    columns = replay_columns(model, Columns(truth, label, action, episode, features))
    tracker = LogTracker(model, model.initial_belief)
    room = MAX_KEPT_NUMBERS // (len(model.states) + 5)
    advised, outcomes = np.zeros(len(model.actions)), np.zeros((len(model.states),) * 2)
    kept: list[ReplayRow] = []
    changes: list[ReplayRow] = []
    done, latest = 0, -1
    with Log(files, columns, Dialect(encoding, decimal)) as log:
        for rows, applied in applied_rows(log, model, action_timing or usual_timing(log, model)):
            beliefs, labels, in_progress = tracker.advance(rows, applied)
            actions = np.where(in_progress, applied, policy.choose(beliefs, labels).actions)
            tally(advised, actions)
            tally(outcomes, rows.truth, beliefs.argmax(axis=1))
            for row in range(len(actions) if each else min(len(actions), room - len(kept))):
                advice = _advice(model, rows, beliefs, actions, row, done)
                kept += [advice] if len(kept) < room else []
                if each:
                    each(advice)
            changed = np.flatnonzero(np.diff(actions, prepend=latest))[: room - len(changes)]
            changes += [_advice(model, rows, beliefs, actions, int(row), done) for row in changed]
            done, latest = done + len(actions), int(actions[-1]) if len(actions) else latest
            progress(done / log.rows)
    warnings = [*log.warnings, *policy.warnings, *abandoned_warnings(tracker.abandoned)]
    if done > room:
        warnings.append(f"At most {room:,} rows and changes are listed; the counts cover all.")
    return Replay(
        rows=done,
        actions=dict(zip(model.actions, map(int, advised), strict=True)),
        accuracy=accuracy(model.states, model.states, outcomes) if truth else {},
        changes=changes,
        advice=kept,
        warnings=warnings,
    )


def applied_rows(log: Log, model: Model, timing: ActionTiming) -> Iterator[tuple[Rows, Indices]]:
    """Yield blocks in the model's indices, with what was done just before each row."""
    for rows, previous in Axes.of(model).read(log):
        yield rows, applied_actions(rows, previous, timing, model.idle)


def usual_timing(log: Log, model: Model) -> ActionTiming:
    """Never guess otherwise: the guess would make early rows depend on later ones."""
    if log.action.names:
        axes = Axes.of(model)
        if (
            log.columns.truth
            and Counts(axes, axes.read(log)).likelier_timing(model.nominal) == "after"
        ):
            raise InputError(
                "the recoveries suggest that each row's action was applied after that row was "
                "observed; confirm it by giving `action_timing` (--action-timing after)"
            )
        log.warnings.append(
            "Each row's action was taken as applied before that row was observed; "
            "`action_timing` (--action-timing) overrides this."
        )
    return "before"


def _advice(
    model: Model, rows: Rows, beliefs: Floats, actions: Indices, row: int, done: int
) -> ReplayRow:
    belief = beliefs[row].tolist()
    return ReplayRow(
        done + row + 1,
        int(rows.lines[row]),
        model.actions[actions[row]],
        model.states[belief.index(max(belief))],
        dict(zip(model.states, belief, strict=True)),
        model.states[rows.truth[row]] if rows.truth[row] >= 0 else None,
    )
