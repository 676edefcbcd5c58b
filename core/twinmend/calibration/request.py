"""Which of a calibration's options go together."""

from twinmend import fields
from twinmend.calibration.outcome import Choices
from twinmend.errors import InputError, shown
from twinmend.evidence.reference import MAX_ROWS
from twinmend.logs.columns import Columns
from twinmend.names import fold

MIN_HEALTHY_ROWS, MOST_FALSE_ALARMS = 5, 0.5


def check_request(columns: Columns, choices: Choices, has_events: bool) -> None:
    columns.check(has_events)
    method, known = choices.method, columns.truth or has_events
    if columns.label and columns.features:
        raise InputError("give a `label` column or `features` columns, but not both")
    if not known and ((columns.label and not choices.run_to_failure) or method == "supervised"):
        raise InputError(
            "give a `truth` column or `events`; without them, regimes can be found only in features"
        )
    featureless = columns.label or (columns.truth and not columns.features)
    if not choices.automatic and (method not in ("supervised", "hmm") or featureless):
        raise InputError("`method` is `auto`, `supervised` or `hmm`, and goes with `features`")
    if columns.conditions and featureless:
        raise InputError("`conditions` explain `features`, and go with them")
    if choices.regimes is not None and columns.truth:
        raise InputError("`regimes` is for a log without a `truth` column")
    if columns.truth and fold(columns.truth) in map(fold, columns.channels):
        raise InputError(f"{shown(columns.truth)} cannot be both the truth and a feature")
    _check_surrogate(choices, bool(featureless), bool(known))


def _check_surrogate(choices: Choices, featureless: bool, known: bool) -> None:
    given = [n for n in ("healthy_rows", "false_alarm_rate") if getattr(choices, n) is not None]
    for name in given + ["unknown_fault"] * choices.unknown_fault:
        if featureless or not choices.automatic:
            raise InputError(f"`{name}` goes with `features`, and with the `method` auto")
        if name != "healthy_rows" and not known and (choices.run_to_failure or name in given[:1]):
            raise InputError(f"`{name}` needs a `truth`, or `healthy_rows` alone")
    if choices.healthy_rows is not None:
        fields.whole(choices.healthy_rows, "healthy_rows", MIN_HEALTHY_ROWS, MAX_ROWS)
        if choices.regimes is not None and not choices.run_to_failure:
            raise InputError("`healthy_rows` gives health and an unknown fault, not `regimes`")
    elif choices.unknown_fault and not known:
        raise InputError("`unknown_fault` needs a `truth`, or `healthy_rows` alone")
    if choices.false_alarm_rate is not None:
        fields.within(choices.false_alarm_rate, "false_alarm_rate", 1e-9, MOST_FALSE_ALARMS)
