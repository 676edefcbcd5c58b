"""The paper's figures, under both protocols."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from twinmend.analysis.measures import Simulation
from twinmend.reports import marks, simulation
from twinmend.reports.page import Plot
from twinmend.reports.sweep import draw_scores, findings
from twinmend.reproduction import published
from twinmend.reproduction.experiments import BOTH, Reproduction
from twinmend.solvers.continuous import expected_return
from twinmend.solvers.mdp import solve_mdp

FOUR = ("mdp", "pbvi", "topsis", "no_intervention")


def under_both(
    result: Reproduction, title: str, make: Callable[[Simulation], Plot], paper: str
) -> list[Plot]:
    plots = [make(result.by_protocol[protocol].simulation) for protocol in BOTH]
    notes = [f"{plots[0].note} The paper: {paper}", ""]
    return [
        dataclasses.replace(plot, title=f"{title} ({protocol})", note=note)
        for plot, protocol, note in zip(plots, BOTH, notes, strict=True)
    ]


def graphical_model() -> Plot:
    rows = {"Hidden state": "s", "Label": "z", "Belief": "b", "Action": "a"}

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        arrow = {"arrowstyle": "->", "shrinkA": 17, "shrinkB": 17}
        for step, name in enumerate(("t−1", "t", "t+1")):
            for row, letter in enumerate(rows.values()):
                shade = "white" if row == 0 else marks.colour(5)
                axes.scatter(step, -row, s=1100, color=shade, edgecolors="black")
                axes.text(step, -row, f"{letter} {name}", ha="center", va="center", size=8)
            links = [((step, -row), (step, -row - 1)) for row in range(3)]
            if step < 2:
                links += [
                    ((step, -r), (step + 1, -to)) for r, to in ((0, 0), (2, 2), (3, 0), (3, 2))
                ]
            for start, end in links:
                axes.annotate("", end, start, arrowprops=arrow)
        axes.set(xlim=(-0.3, 2.3), ylim=(-3.4, 0.4), xticks=[], frame_on=False)
        axes.set_yticks(-np.arange(4), list(rows))
        axes.grid(visible=False)

    return Plot("Figure 1: the model", draw, "The controller sees only what is shaded.", 3.8)


def validation(result: Reproduction) -> Plot:
    model, run = result.model, result.by_protocol["per_event"].simulation
    measures = run.controllers["mdp"]
    [sample] = measures.samples
    exact = expected_return(model, solve_mdp(model).actions, np.array(run.times))
    simulated = measures.return_over_time["mean"]
    middle = len(run.times) // 2

    def draw(figure: Any) -> None:
        left, centre, right = marks.panels(figure, 3)
        times, states = [*sample.times, run.horizon], [*sample.states, sample.states[-1]]
        marks.track(left, times, states, "", model.states)
        rates = [
            model.rewards[model.actions.find(action), model.states.find(state)] / model.dt
            for action, state in zip([*sample.actions, sample.actions[-1]], states, strict=True)
        ]
        centre.step(times, rates, where="post", color=marks.colour(0), linewidth=1)
        curves = {"Simulated": simulated, "Closed form": exact.tolist()}
        right.legend(marks.lines(right, run.times, curves), list(curves))
        for axes, title in zip(
            (left, centre, right), ("State", "Reward rate", "Return"), strict=True
        ):
            axes.set(title=title, xlabel="Time (s)")

    error = abs(simulated[middle] / exact[middle] - 1)
    note = f"At 10 s the simulated mean is within {error:.4%} of the closed form. The paper: 0.02%."
    return Plot("Figure 3: validation of the known-state policy (per_event)", draw, note, 2.8)


def sweep_plot(result: Reproduction, title: str, parameter: str, measure: str, paper: str) -> Plot:
    sweeps = [result.by_protocol[protocol].sweeps[parameter] for protocol in BOTH]

    def draw(figure: Any) -> None:
        for axes, sweep in zip(marks.panels(figure, 2, sharey=True), sweeps, strict=True):
            handles = draw_scores(axes, sweep, measure)
            axes.set_title(sweep.protocol)
        marks.legend(figure, handles, list(sweep.points[0].controllers))

    ours = " ".join(f"Ours, {sweep.protocol}: {' '.join(findings(sweep))}" for sweep in sweeps)
    return Plot(title, draw, f"The paper: {paper} {ours}", 3.0)


def beside_the_paper(result: Reproduction, title: str, field: str, names: Sequence[str]) -> Plot:
    def draw(figure: Any) -> None:
        first, *others = marks.panels(figure, 3, sharey=True, sharex=True)
        paper = {name: getattr(published.SUMMARY[name], field) for name in names}
        marks.bars(first, paper, [0.0] * len(names), "Paper")
        for axes, protocol in zip(others, BOTH, strict=True):
            ours = result.by_protocol[protocol].simulation.controllers
            errors = [getattr(ours[name], f"se_{field.removeprefix('mean_')}") for name in names]
            marks.bars(
                axes, {n: getattr(ours[n], field) for n in names}, errors, f"Ours, {protocol}"
            )

    return Plot(title, draw, height=1 + 0.3 * len(names))


def belief_sample(run: Simulation) -> Plot:
    return simulation.sample_plot(run.controllers["pbvi"].samples[0], "pbvi", run.horizon)
