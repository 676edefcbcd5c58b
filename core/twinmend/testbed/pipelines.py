"""Three ways from the reference twin's residuals to a model, each through `calibrate`."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from twinmend.arrays import Floats, Indices, normalised
from twinmend.calibration import regimes
from twinmend.calibration.axes import Axes
from twinmend.calibration.calibrate import calibrate
from twinmend.calibration.emitters import Scores
from twinmend.calibration.evidence.documenting import emissions
from twinmend.calibration.series import Series
from twinmend.evidence.gaussian import GaussianEmissions
from twinmend.filtering.bayes import correct
from twinmend.logs.columns import Columns
from twinmend.logs.log import Log
from twinmend.model.loading import BUILTIN, load_model
from twinmend.model.model import LABEL_MEMORY
from twinmend.tables.sources import Dialect
from twinmend.testbed.episodes import BEST_DIFFERENCES, BEST_FEATURES, FEATURES, Schedule, write_log

Evidence = Literal["features", "labels", "persistent_labels"]

TRAINING_TWINS = 40
TRAINING_SEED = 1_000_003  # apart from any seed that a run is likely to be given

_SMOOTHING = 1e-3  # the paper's, of the transitions
_COLUMNS: dict[str, Any] = {"truth": "regime", "episode": "run"}


class Classifier:
    """The paper's hidden Markov model, run forward so that it can label a live twin."""

    def __init__(self, baseline: Floats, emissions: GaussianEmissions) -> None:
        self._baseline, self._emissions = baseline, emissions
        self._beliefs = np.eye(len(baseline))[:1]

    def __call__(self, features: Floats) -> Indices:
        evidence = np.nan_to_num(self._emissions.likelihoods(features), nan=1.0)
        predicted = self._beliefs @ self._baseline
        self._beliefs = correct(np.broadcast_to(predicted, evidence.shape), evidence)[0]
        labels: Indices = self._beliefs.argmax(axis=1)
        return labels


@dataclass(frozen=True)
class Pipeline:
    document: dict[str, Any]
    new_classifier: Callable[[], Classifier] | None  # None if twins post features


@cache
def trained_classifier() -> Callable[[], Classifier]:
    """Fit the paper's classifier on the authors' schedule. Return what starts it on new twins."""
    base = load_model(BUILTIN)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        write_log(path, base, 10, TRAINING_SEED + 1, "authors")
        with Log(path, Columns(features=FEATURES, **_COLUMNS), Dialect()) as log:
            series = Series(log, Axes.of(base), 1, 1, np.inf)
            rows, values = series.excerpt(log.rows)
    states, runs = len(base.states), series.runs(rows)
    scores = Scores(values, spared=np.ones(len(values), bool))  # the paper drops no outlier
    found = regimes.match(scores, runs, rows.truth, states, 0, regimes.SEEDS, [])
    document = emissions(series, *found.features.in_units(), None)
    fitted = GaussianEmissions.of_model({"emissions": document}, base.states, base.nominal)
    return partial(Classifier, normalised(found.baseline + _SMOOTHING), fitted)


def pipeline(
    evidence: Evidence, schedule: Schedule = "random", twins: int = TRAINING_TWINS
) -> Pipeline:
    base = load_model(BUILTIN)
    known: dict[str, Any] = _COLUMNS | {"action": "applied_action", "action_timing": "before"}
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        if evidence == "features":
            write_log(log, base, twins, TRAINING_SEED, schedule)
            found = calibrate(
                log, features=BEST_FEATURES, differences=BEST_DIFFERENCES, base_model=base, **known
            )
            return Pipeline(found.document, None)
        new_classifier = trained_classifier()
        write_log(log, base, twins, TRAINING_SEED, schedule, new_classifier())
        document = calibrate(log, label="label", base_model=base, **known).document
    if evidence == "labels":
        document = {key: value for key, value in document.items() if key not in LABEL_MEMORY}
    return Pipeline(document, new_classifier)
