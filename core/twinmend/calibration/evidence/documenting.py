"""Fitted evidence, as the keys of a draft."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from twinmend.arrays import Floats
from twinmend.calibration.drafting import Draft, rounded
from twinmend.calibration.evidence.folds import Fitted
from twinmend.calibration.evidence.quality import Quality
from twinmend.calibration.series import Series
from twinmend.evidence.gaussian import GaussianEmissions
from twinmend.evidence.verdict import Verdict
from twinmend.filtering.bayes import Dynamics
from twinmend.names import Names


def emissions(
    series: Series, means: Floats, covariances: Floats, freedom: float | None
) -> dict[str, Any]:
    names = series.features
    optional = {
        "conditions": [each.document() for each in series.conditions],
        "ignored": [names[index] for index in sorted(series.dropped)],
        "differences": [names[index] for index in series.differenced],
    }
    return {
        "features": list(names),
        **{key: value for key, value in optional.items() if value},
        **_densities(series.axes.states, means, covariances, freedom),
    }


def _densities(
    states: Names, means: Floats, covariances: Floats, freedom: float | None
) -> dict[str, Any]:
    return {
        **({"degrees_of_freedom": freedom} if freedom else {}),
        "means": dict(zip(states, rounded(means, 12), strict=True)),
        "covariances": dict(zip(states, rounded(covariances, 9), strict=True)),
    }


def template(series: Series, draft: Draft, dropped: Mapping[int, str]) -> GaussianEmissions:
    """Emissions with the right names, and no knowledge."""
    ones = np.ones((len(draft.axes.states), len(series.features) + len(series.differenced)))
    given = emissions(replace(series, axes=draft.axes, dropped=dropped), ones, ones, None)
    return GaussianEmissions.of_model({"emissions": given}, draft.axes.states, draft.axes.nominal)


def readings(
    series: Series, draft: Draft, fitted: Fitted, dropped: Mapping[int, str], limits: Any
) -> None:
    series, found = replace(series, axes=draft.axes, dropped=dropped), fitted.readings.densities
    given = emissions(series, found.means, found.covariances, found.degrees_of_freedom)
    draft.keys["emissions"] = given | {"limits": limits}


def residuals(draft: Draft, fitted: Fitted, healthy_rows: int, weight_alone: float) -> None:
    monitor, errors, trees = fitted.monitor, fitted.classifiers.errors, fitted.classifiers.trees
    draft.keys["residuals"] = keys = {
        "weight_alone": weight_alone,
        **replace(monitor.reference, rows=healthy_rows).document(),
        **({"noise": [each.document() for each in monitor.noise]} if monitor.noise else {}),
        "weights": fitted.surrogate.weights.tolist(),
        "covariance": fitted.surrogate.covariance.tolist(),
    }
    if errors is not None:
        numbers = errors.means, errors.covariances, errors.degrees_of_freedom
        keys["errors"] = _densities(draft.axes.states, *numbers)
    if trees is not None:
        keys["trees"] = trees.document()


def verdict(draft: Draft, found: Verdict, dynamics: Dynamics, quality: Quality) -> None:
    """What people may want to read comes before the long lists."""
    states, keys = draft.axes.states, draft.keys
    draft.set_matrix("confusion", quality.confusion, None, states)
    if dynamics.floor:
        keys["belief_floor"] = dynamics.floor
    if (scaling := dynamics.scaling) is not None:
        weights = {s: w for s, w in zip(states, scaling.weights.tolist(), strict=True) if w != 1}
        keys["belief_scaling"] = {"power": scaling.power, "weights": weights}
    own = found.document(states)
    own["quality"] = dict(zip(states, rounded(quality.kinds, 8), strict=True))
    keys["emissions"] = keys.pop("emissions")
    keys["residuals"] = own | keys.pop("residuals") | own
