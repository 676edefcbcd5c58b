"""What an engineer asks first: false alarms, missed faults, delay, and whether beliefs hold."""

from typing import Any

from twinmend.calibration.performance import Alarms, Performance
from twinmend.reports import marks
from twinmend.reports.page import Cell, Part, Plot, Table, formatted
from twinmend.tables.moments import in_words

CHART = (
    "The control chart alarms wherever a feature that the model uses lies over 3 standard "
    "deviations from its healthy mean or, for labels, wherever the label stands for a fault."
)

_TOO_SURE = 0.03  # of the beliefs above 0.99
_FEW_FAULTS = 5
_MOST_COLUMNS = 25


def findings(result: Performance, where: str) -> list[str]:
    model, chart = result.model, result.chart
    said = [
        f"{where}: {_summary(model, result)}.",
        f"A plain control chart: {_summary(chart, result)}.",
    ]
    if result.better_than_chart is False:
        said.append("The model is NO BETTER than that chart at telling faulty rows from healthy.")
    if not result.faulty_rows:
        said.append("There is no faulty row, so what would be missed, and how late, is not known.")
    elif model.faults < _FEW_FAULTS:
        said.append(f"That rests on only {model.faults} fault(s), so take it as rough.")
    if (wrong := result.sure_and_wrong) is not None:
        said.append(
            f"{result.sure:.0%} of the beliefs are above 0.99, and {wrong:.1%} of those are wrong"
            + (": the model is TOO SURE." if wrong > _TOO_SURE else ".")
        )
    return said


def _summary(alarms: Alarms, result: Performance) -> str:
    parts = []
    if alarms.false_alarm_rate is not None:
        often = f"{alarms.false_alarms:,} false alarm(s)"
        if alarms.false_alarms_a_day is not None:
            often = f"{formatted(alarms.false_alarms_a_day)} false alarms a day"
        parts.append(f"{often}, on {alarms.false_alarm_rate:.1%} of the healthy rows")
    if alarms.faults:
        parts.append(f"{alarms.missed:,} of {alarms.faults:,} fault(s) missed")
    if (delay := alarms.median_delay) is not None:
        seconds = delay * (result.seconds_a_row or 0)
        parts.append(
            f"a median delay of {delay:g} row(s){f', or {in_words(seconds)}' * (seconds > 0)}"
        )
    return "; ".join(parts)


def leading_parts(result: Performance) -> list[Part]:
    def percent(share: float | None) -> Cell:
        return None if share is None else 100 * share

    def column(alarms: Alarms) -> dict[str, Cell]:
        return {
            "False alarms a day": alarms.false_alarms_a_day,
            "False alarms": alarms.false_alarms,
            "Healthy rows with an alarm, %": percent(alarms.false_alarm_rate),
            f"Faults missed, of {alarms.faults:,}": alarms.missed if alarms.faults else None,
            "Median delay, rows": alarms.median_delay,
            "Faulty rows with an alarm, %": percent(alarms.detected),
            "F1": alarms.f1,
        }

    ours, theirs = column(result.model), column(result.chart)
    rows = [
        [name, ours[name], theirs[name]]
        for name in ours
        if theirs[name] is not None or ours[name] is not None
    ]
    note = f"Over {result.healthy_rows:,} healthy and {result.faulty_rows:,} faulty rows. {CHART}"
    return [
        Table("alarms", "Alarms", ["Measure", "Model", "Control chart"], rows, note),
        _diagram(result),
    ]


def _diagram(result: Performance) -> Plot:
    beliefs, held, rows = zip(
        *((e.belief, e.came_true, e.rows) for e in result.reliability), strict=True
    )

    def draw(figure: Any) -> None:
        left, right = figure.subplots(1, 2)
        low = min(0.5, *beliefs, *held) - 0.03
        left.plot([low, 1], [low, 1], color="grey", linestyle=":", label="As promised")
        left.plot(beliefs, held, marker="o", label="Measured", **marks.style(0))
        left.set(xlabel="Belief in the likeliest state", ylabel="Share that came true")
        left.legend(loc="upper left")
        right.bar([f"{each:.3g}" for each in beliefs], rows, color=marks.colour(5))
        right.set(xlabel="Belief in the likeliest state", ylabel="Rows")

    note = f"Points below the line are too sure. The log loss is {result.log_loss:.3g}."
    return Plot("Reliability", draw, note)


def confusion_table(result: Performance, states: list[str]) -> Table:
    name, title = "confusion_matrix", "Rows by true state and likeliest state"
    if len(states) > _MOST_COLUMNS:
        cells: list[list[Cell]] = [
            [true, *cell] for true, row in result.confusion.items() for cell in row.items()
        ]
        return Table(name, title, ["True state", "Likeliest state", "Rows"], cells)
    rows: list[list[Cell]] = [
        [true, *(row.get(state, 0) for state in states)] for true, row in result.confusion.items()
    ]
    return Table(name, title, ["True state", *states], rows)
