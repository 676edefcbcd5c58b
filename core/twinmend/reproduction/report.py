"""The reproduction as one page, in the paper's order."""

import dataclasses
from functools import partial

from twinmend.reports import simulation
from twinmend.reports.page import Heading, Part, Report
from twinmend.reports.policy import learning_plot, residual_plot
from twinmend.reproduction import figures, published, tables
from twinmend.reproduction.experiments import BOTH, HORIZON, TESTED, TRAJECTORIES, Reproduction
from twinmend.reproduction.figures import FOUR

_KEPT = "the ranking and the policy hold throughout."
_SWEEPS = [
    ("Figure 6A: all rewards scaled", "reward_scale", "mean_return", _KEPT),
    ("Figure 6B: penalties scaled", "penalty_scale", "mean_return", "the ranking mostly holds."),
    ("Figure 6C: noise on rewards", "reward_noise", "mean_return", "the policy holds up to 0.1."),
    ("Figure 7A: accuracy", "accuracy", "mean_return", "PBVI rises steadily towards the MDP."),
    ("Figure 7B: repairs scaled", "repair_scale", "mean_return", _KEPT),
    ("Figure 10: discount", "discount", "fraction_nominal", "every share is flat."),
]


def reproduction_report(result: Reproduction) -> Report:
    both = partial(figures.under_both, result)
    *sensitivity, discount = (figures.sweep_plot(result, *sweep) for sweep in _SWEEPS)
    learners = {
        f"{name}, {protocol}": policy
        for protocol in BOTH
        for name, policy in result.by_protocol[protocol].learners.items()
    }
    parts: list[Part] = [
        Heading("Results"),
        tables.return_table(result),
        tables.claims_table(result),
        *tables.summary_tables(result),
        tables.test_table(result),
        tables.cost_table(result),
        Heading("The model and its solution"),
        figures.graphical_model(),
        *tables.model_tables(result.model),
        dataclasses.replace(
            residual_plot(result.full_pbvi),
            title="Figure 2: convergence of PBVI",
            note="The paper: from about 0.9 to a band around 0.01, over 500 sweeps. Whether it "
            "stays in that band or settles depends on the random beliefs.",
        ),
        learning_plot(learners),
        figures.validation(result),
        Heading("The controllers"),
        *both(
            "Figure 4: occupancy",
            partial(simulation.occupancy_plot, names=FOUR),
            "PBVI settles at 0.90 to 0.93 nominal, and never acting at about 0.52.",
        ),
        *both(
            "Figure 5A: return so far",
            partial(simulation.return_plot, names=FOUR),
            "PBVI keeps about 95% of the known-state return.",
        ),
        *both(
            "Figure 5B: time nominal",
            partial(simulation.nominal_plot, names=FOUR),
            "a spike near 0.995 for the MDP, and 0.93 to 0.96 for PBVI.",
        ),
        figures.beside_the_paper(result, "Figure 7C: where return is lost", "mean_return", FOUR),
        *both("Figure 8: beliefs", figures.belief_sample, "SensorNoisy is the slowest to be seen."),
        figures.beside_the_paper(result, "Figure 9: mismatch", "mismatch", ("pbvi", "topsis")),
        Heading(
            "Sensitivity",
            "PBVI is solved again at every point. Spread evenly, most errors on SensorNoisy name "
            "other faults, which never happens when nominal; under per_step that gives it away at "
            "any accuracy.",
        ),
        *sensitivity,
        discount,
    ]
    findings = [
        f"This page makes again the figures and tables of Najafi and Mirzaei, “{published.TITLE}”.",
        *simulation.PROTOCOLS.values(),
    ]
    method = [
        f"Seed {result.seed}. Each controller ran {TRAJECTORIES:,} trajectories of {HORIZON:g} s "
        f"from Nominal, and the rank-sum tests took fresh samples of the paper's {TESTED:,}. "
        "Sweeps ran 1,000 trajectories a point (200 a replicate for noise), and spread the swept "
        "row's errors evenly, as the authors do. The learners use the paper's hyperparameters. "
        "Intervals are 95%."
    ]
    return Report("The paper, reproduced", findings, parts, method)
