"""Three ways from the reference twin's residuals to a model, each through `calibrate`."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.calibration.calibrate import calibrate
from twinmend.evidence.gaussian import GaussianEmissions
from twinmend.filtering.bayes import correct
from twinmend.model.loading import BUILTIN, load_model
from twinmend.model.model import Model
from twinmend.testbed.episodes import BEST_DIFFERENCES, BEST_FEATURES, FEATURES, Schedule, write_log

Evidence = Literal["features", "labels", "persistent_labels"]

TRAINING_TWINS = 40
TRAINING_SEED = 1_000_003  # apart from any seed that a run is likely to be given

_COLUMNS: dict[str, Any] = {"truth": "regime", "episode": "run"}


class Classifier:
    """The paper's hidden Markov model, run forward so that it can label a live twin."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._beliefs = model.initial_belief[None]

    def __call__(self, features: Floats) -> Indices:
        assert isinstance(self._model.emissions, GaussianEmissions)
        evidence = np.nan_to_num(self._model.emissions.likelihoods(features), nan=1.0)
        predicted = self._beliefs @ self._model.transitions[self._model.idle]
        self._beliefs = correct(np.broadcast_to(predicted, evidence.shape), evidence)[0]
        labels: Indices = self._beliefs.argmax(axis=1)
        return labels


@dataclass(frozen=True)
class Pipeline:
    document: dict[str, Any]
    new_classifier: Callable[[], Classifier] | None  # None if twins post features


def trained_classifier() -> Callable[[], Classifier]:
    """Fit the paper's classifier on the authors' schedule. Return what starts it on new twins."""
    base = load_model(BUILTIN)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        write_log(log, base, 10, TRAINING_SEED + 1, "authors")
        fitted = calibrate(log, features=FEATURES, method="hmm", base_model=base, **_COLUMNS)
    return partial(Classifier, load_model(fitted.document))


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
        del document["label_persistence"]
    return Pipeline(document, new_classifier)
