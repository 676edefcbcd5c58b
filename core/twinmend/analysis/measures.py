"""What a simulation found. Times are seconds, and returns are costs for a model in costs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twinmend.arrays import Floats
from twinmend.model.model import Model
from twinmend.simulation import tally as at
from twinmend.simulation.tally import Tally

_QUANTILES = (5, 25, 50, 75, 95)
_HISTOGRAM_BINS = 50


@dataclass(frozen=True)
class Sample:
    """One trajectory, with an entry for each decision."""

    times: list[float]
    states: list[str]
    labels: list[str | None]
    actions: list[str]
    beliefs: dict[str, list[float]]


@dataclass(frozen=True)
class Measures:
    """How one controller did."""

    mean_return: float
    sd_return: float
    se_return: float
    fraction_nominal: float
    se_fraction_nominal: float
    mismatch: float
    """The share of time on another action than the best for the true state."""
    se_mismatch: float
    detection_delay: dict[str, float | None]
    """By fault, the mean time from its onset to its best action, over those that were answered."""
    faults: dict[str, int]
    unanswered_faults: dict[str, int]
    """Those that ended, or reached the horizon, without their best action."""
    return_over_time: dict[str, list[float]]
    """The return so far at each of `times`: `mean`, and the percentiles `p5` to `p95`."""
    occupancy: dict[str, list[float]]
    """By state, the share of trajectories that are in it at each of `times`."""
    nominal_histogram: list[float]
    """The share of trajectories by their fraction of time nominal, in equal bins from 0 to 1."""
    samples: list[Sample]
    options: dict[str, Any]
    """What was given or chosen, such as `k` or the id of the `policy`."""


@dataclass(frozen=True)
class Comparison:
    """A one-sided rank-sum test between neighbours in the ranking."""

    better: str
    worse: str
    difference: float
    p_value: float
    cliffs_delta: float
    effect: str


@dataclass(frozen=True)
class Simulation:
    """The result of `twinmend.simulate`."""

    protocol: str
    trajectories: int
    horizon: float
    seed: int
    in_costs: bool
    controllers: dict[str, Measures]
    ranking: list[str]
    """By mean return, best first."""
    comparisons: list[Comparison]
    value_of_information: float | None
    """How far `pomdp` (or else `pbvi`) falls short of `mdp`, if both ran."""
    planning_advantage: dict[str, float]
    """How far it leads each heuristic that ran."""
    times: list[float]
    warnings: list[str] = field(default_factory=list)
    """The keys of the model that the protocol, or a controller's solver, could not honour."""


def measure(model: Model, tally: Tally, traces: list[Floats], options: dict[str, Any]) -> Measures:
    count = tally.totals.shape[1]
    means = tally.totals.mean(axis=1).tolist()
    spreads = np.array([row.std(ddof=1) if count > 1 else 0.0 for row in tally.totals])
    errors = (spreads / np.sqrt(count)).tolist()
    faults = {
        name: tally.faults[:, state].tolist()
        for state, name in enumerate(model.states)
        if state != model.nominal
    }
    bands = np.percentile(model.reported(tally.curves), _QUANTILES, axis=0)
    nominal = np.clip(tally.totals[at.NOMINAL], 0, 1)
    return Measures(
        mean_return=model.reported(means[at.RETURN]),
        sd_return=float(spreads[at.RETURN]),
        se_return=errors[at.RETURN],
        fraction_nominal=means[at.NOMINAL],
        se_fraction_nominal=errors[at.NOMINAL],
        mismatch=means[at.MISMATCH],
        se_mismatch=errors[at.MISMATCH],
        detection_delay={
            name: model.dt * sums[at.DELAY] / sums[at.ANSWERED] if sums[at.ANSWERED] else None
            for name, sums in faults.items()
        },
        faults={name: int(sums[at.ONSETS]) for name, sums in faults.items()},
        unanswered_faults={
            name: int(sums[at.ONSETS] - sums[at.ANSWERED]) for name, sums in faults.items()
        },
        return_over_time={"mean": model.reported(tally.mean_curve / count).tolist()}
        | {f"p{q}": band.tolist() for q, band in zip(_QUANTILES, bands, strict=True)},
        occupancy=dict(zip(model.states, (tally.occupancy.T / count).tolist(), strict=True)),
        nominal_histogram=(np.histogram(nominal, _HISTOGRAM_BINS, (0, 1))[0] / count).tolist(),
        samples=[_sample(model, trace) for trace in traces],
        options=options,
    )


def _sample(model: Model, trace: Floats) -> Sample:
    states, labels, actions = trace[:, at.STATE : at.BELIEF].T.astype(int).tolist()
    return Sample(
        times=(trace[:, at.TIME] * model.dt).round(12).tolist(),
        states=[model.states[state] for state in states],
        labels=[model.labels[label] if label >= 0 else None for label in labels],
        actions=[model.actions[action] for action in actions],
        beliefs=dict(zip(model.states, trace[:, at.BELIEF :].T.round(6).tolist(), strict=True)),
    )
