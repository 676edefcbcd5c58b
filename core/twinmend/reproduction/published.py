"""The figures that the paper reports, and why ours differ where they do."""

from collections.abc import Mapping
from typing import NamedTuple

TITLE = "Optimal Sequential Decision-Making for Error Propagation Mitigation in Digital Twins"


class Row(NamedTuple):
    """A row of the paper's summary table."""

    mean_return: float
    sd_return: float
    fraction_nominal: float
    mismatch: float
    delays: tuple[float | None, ...]  # seconds, by fault


SUMMARY: Mapping[str, Row] = {
    "mdp": Row(99.4, 1.7, 0.995, 0.0, (0.02, 0.02, 0.02)),
    "pbvi": Row(93.9, 3.1, 0.940, 0.087, (0.34, 0.05, 0.03)),
    "q_learning": Row(90.5, 3.8, 0.921, 0.123, (0.41, 0.08, 0.05)),
    "reinforce": Row(89.7, 4.0, 0.916, 0.131, (0.43, 0.09, 0.06)),
    "k_step": Row(81.6, 5.6, 0.872, 0.214, (0.58, 0.22, 0.08)),
    "topsis": Row(72.9, 6.8, 0.812, 0.637, (1.04, 0.74, 0.35)),
    "no_intervention": Row(66.6, 5.2, 0.525, 1.0, (None, None, None)),
}

RETURN_REASONS: Mapping[str, str] = {
    "mdp": "Agrees with the closed form.",
    "pbvi": "Within the paper's sampling error, which is about 0.5.",
    "q_learning": "One training run each. Ours discounts a sojourn by its length.",
    "reinforce": "One training run each.",
    "k_step": "The rule as described does not give the paper's row, for which no code is "
    "published. With one label a jump, k = 2 almost never acts.",
    "topsis": "The authors' routine applies the weights along the actions; ours is the textbook's.",
    "no_intervention": "The closed form is 67.60; the paper's figure is within its sampling error.",
}
SPREAD_REASON = (
    "The authors' own code gives standard deviations of about 0.18, 17, 34 and 42 for mdp, pbvi, "
    "topsis and no_intervention, not those in the paper's table."
)
SHARE_REASON = (
    "Never acting is right whenever the twin is nominal, so its mismatch is 0.40, not 1; and 0.525 "
    "is its long-run share, not that of the first 20 s. The paper's text puts TOPSIS at 0.93 to "
    "0.94 nominal and PBVI at 0.96 to 0.97."
)
DELAY_REASON = (
    "No code is published for the paper's delays. Under per_event a controller decides only when "
    "the state jumps, so it answers a fault at once or never; the delay is 0 and the share never "
    "answered tells the story. Only the best action counts as an answer, so a learner that prefers "
    "DwSensorB never answers SensorNoisy."
)

CLIFFS_DELTAS: Mapping[tuple[str, str], str] = {
    ("mdp", "pbvi"): "0.29",
    ("pbvi", "q_learning"): "0.17",
    ("q_learning", "reinforce"): "0.07",
    ("reinforce", "topsis"): "above 0.5",
    ("topsis", "no_intervention"): "0.05",
}
DELTA_REASON = (
    "The paper reports p below 0.001 for every pair. A learner's place depends on its run; "
    "in the authors' own, Q-learning ranks below REINFORCE by Cliff's delta."
)


class Cost(NamedTuple):
    offline_seconds: float
    iterations: int | None
    online_microseconds: float | None
    kilobytes: float | None


COSTS: Mapping[str, Cost] = {
    "mdp": Cost(0.05, 2300, 1.2, 0.8),
    "pbvi": Cost(0.92, 500, 14.6, 3.4),
    "q_learning": Cost(25.0, 5000, None, None),
    "reinforce": Cost(50.0, 10_000, None, None),
    "k_step": Cost(0.0, None, 0.8, 0.1),
    "topsis": Cost(0.0, None, 78.3, 0.5),
    "no_intervention": Cost(0.0, None, 0.5, 0.0),
}
