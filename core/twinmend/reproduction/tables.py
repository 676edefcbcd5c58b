"""The paper's tables, with its figures beside ours."""

import math
from collections.abc import Callable

import numpy as np

from twinmend import fields
from twinmend.analysis.measures import Measures
from twinmend.analysis.solution import describe
from twinmend.model.model import Model
from twinmend.reports.page import Cell, Table
from twinmend.reproduction import published
from twinmend.reproduction.experiments import BOTH, Reproduction
from twinmend.solvers.continuous import stationary_distribution

_SIDES = ["Paper", "Ours, per_event", "Ours, per_step"]


def model_tables(model: Model) -> list[Table]:
    repairs = fields.matrix(model.document["repairs"], "repairs", model.actions, model.states)
    same = "As in the paper."
    described = [
        ("repairs", "Table 1: repair probabilities", model.actions, repairs, same),
        ("rewards", "Table 2: rewards", model.actions, model.rewards, same),
        (
            "baseline",
            "Baseline transitions",
            model.states,
            model.transitions[0],
            "The paper rounds.",
        ),
        ("confusion", "Confusion", model.states, model.confusion[0], "From the authors' output."),
    ]
    return [
        Table(
            name,
            title,
            ["", *model.states],
            [[a, *b] for a, b in zip(rows, m.tolist(), strict=True)],
            note,
        )
        for name, title, rows, m, note in described
    ]


def _ours(result: Reproduction, name: str, read: Callable[[Measures], Cell]) -> list[Cell]:
    return [read(result.by_protocol[protocol].simulation.controllers[name]) for protocol in BOTH]


def return_table(result: Reproduction) -> Table:
    rows: list[list[Cell]] = []
    for name in result.by_protocol["per_event"].simulation.controllers:
        paper = published.SUMMARY.get(name)
        ours = _ours(result, name, lambda m: m.mean_return)
        errors = " and ".join(map(str, _ours(result, name, lambda m: f"{m.se_return:.2f}")))
        reason = published.RETURN_REASONS.get(name, "Not in the paper.")
        rows.append([name, paper.mean_return if paper else None, *ours, errors, reason])
    columns = ["Controller", *_SIDES, "Standard errors", "Why they differ"]
    return Table("returns", "Table 4: mean return", columns, rows, "The paper's k_step has k = 2.")


def summary_tables(result: Reproduction) -> list[Table]:
    def table(field: str, title: str, note: str) -> Table:
        rows = [
            [name, getattr(paper, field), *_ours(result, name, lambda m: getattr(m, field))]
            for name, paper in published.SUMMARY.items()
        ]
        return Table(field, f"Table 4: {title}", ["Controller", *_SIDES], rows, note)

    return [
        table("sd_return", "standard deviation of the return", published.SPREAD_REASON),
        table("fraction_nominal", "share of time nominal", published.SHARE_REASON),
        table("mismatch", "mismatch", ""),
        _delay_table(result),
    ]


def _delay_table(result: Reproduction) -> Table:
    def row(name: str, fault: str, paper: float | None) -> list[Cell]:
        delays = _ours(result, name, lambda m: m.detection_delay[fault])
        missed = _ours(result, name, lambda m: m.unanswered_faults[fault] / max(m.faults[fault], 1))
        return [name, fault, paper, *delays, *missed]

    rows = [
        row(name, fault, delay)
        for name, paper in published.SUMMARY.items()
        for fault, delay in zip(result.model.states[1:], paper.delays, strict=True)
    ]
    columns = ["Controller", "Fault", *_SIDES, *(f"Never answered, {p}" for p in BOTH)]
    return Table("delays", "Table 4: detection delay (s)", columns, rows, published.DELAY_REASON)


def test_table(result: Reproduction) -> Table:
    rows: list[list[Cell]] = []
    for pair, paper in published.CLIFFS_DELTAS.items():
        tests = [result.by_protocol[protocol].tests[pair] for protocol in BOTH]
        deltas = [f"{test.cliffs_delta:.2f}, {test.effect}" for test in tests]
        rows.append([" against ".join(pair), paper, *deltas, *(test.p_value for test in tests)])
    columns = ["Comparison", *_SIDES, *(f"p, {protocol}" for protocol in BOTH)]
    title = "Table 3: Cliff's delta and one-sided rank-sum tests"
    return Table("tests", title, columns, rows, published.DELTA_REASON)


def cost_table(result: Reproduction) -> Table:
    ours = result.by_protocol["per_event"].costs
    rows = [
        [name, *(cell for pair in zip(paper, ours[name], strict=True) for cell in pair)]
        for name, paper in published.COSTS.items()
    ]
    measures = ["Offline (s)", "Iterations", "Online (µs)", "Memory (kB)"]
    return Table(
        "costs",
        "Table 5: computational cost",
        [
            "Controller",
            *(f"{measure}, {side}" for measure in measures for side in ("paper", "ours")),
        ],
        rows,
        "The paper ran R on another machine. Our online time is a whole compiled step: the twin, "
        "the filter and the decision. A first run's offline times include compiling.",
    )


def claims_table(result: Reproduction) -> Table:
    def lead(better: str, worse: str) -> list[Cell]:
        both = [result.by_protocol[protocol].simulation.controllers for protocol in BOTH]
        return [ours[better].mean_return - ours[worse].mean_return for ours in both]

    def same(value: float | None) -> list[Cell]:
        return [value, value]

    model, solution = result.model, describe(result.optimal)
    threshold = solution.thresholds["SensorNoisy"]
    rows: list[list[Cell]] = [
        [
            "Value of information",
            5.5,
            *lead("mdp", "pbvi"),
            "It belongs to per_event, where a missed fault gets no second look. With a label "
            f"every step the exact figure is {solution.value_of_information:.2f}.",
        ],
        [
            "Planning advantage over TOPSIS",
            21.0,
            *lead("pbvi", "topsis"),
            "With a label every step TOPSIS raises far more false alarms, and dwells on each.",
        ],
        [
            "P(SensorNoisy) at which the policy acts",
            0.5,
            *same(threshold.belief if threshold else math.nan),
            "The paper says that the policy waits at 50/50; the optimal one acts far earlier.",
        ],
        [
            "PBVI's own estimate of its value",
            None,
            *same(result.full_pbvi.value()),
            "It starts above the optimum and sinks below what its policy earns, so it is no bound.",
        ],
        [
            "Accuracy on Nominal",
            0.995,
            *same(float(np.diag(model.confusion[0])[0])),
            "The authors' output has 0.942.",
        ],
        [
            "Long-run share nominal, never acting",
            0.52,
            *same(float(stationary_distribution(model.transitions[0])[0])),
            "Agrees.",
        ],
    ]
    return Table("claims", "Figures from the text", ["Quantity", *_SIDES, "Why they differ"], rows)
