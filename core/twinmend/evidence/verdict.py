"""From the opinions of a model's classifiers, and a reading's novelty, to its log likelihoods.

Each classifier's log likelihoods count by a weight below 1, since readings that follow each other
share their errors. *Novelty* is the farthest that any feature's level, bias or spread has moved
from health, as a share of its limit. Past 1, the twin is not healthy, whatever the classifiers say.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.arrays import Flags, Floats, Indices
from twinmend.evidence.surrogate import BIAS, LEVEL, SLOW_LEVEL, SPREAD
from twinmend.names import Names

CLASSIFIERS = ("readings", "errors", "trees")
WATCHED = np.array([LEVEL, SLOW_LEVEL, BIAS, SPREAD])
KEYS = (
    "classifiers",
    "offsets",
    "most_odds",
    "novel_odds",
    "unknown",
    "hidden",
    "spreads",
    "limits",
)

_STEEPNESS = 3.0  # a reading counts in full from a novelty of exp(1 / this)


def healthy_states(hidden: Flags, nominal: int) -> Flags:
    """The nominal one, and those that look like it."""
    healthy = hidden.copy()
    healthy[nominal] = True
    return healthy


def standardised(summaries: Floats, scales: Floats) -> Floats:
    """Return `[row, watched measure, feature]`. A small spread is not novel, and the slow level
    counts only as far as the level still bears it out, so that it lets go when a fault ends."""
    found: Floats = summaries.take(WATCHED, axis=1)
    level, slow, spread = found[:, 0], found[:, 1], found[:, -1]
    np.minimum(np.maximum(slow, np.minimum(level, 0)), np.maximum(level, 0), out=slow)
    np.maximum(spread, 0, out=spread)
    return found / scales


def novelty_of(summaries: Floats, deviations: Floats, limits: Floats) -> Floats:
    """Of the features that have a deviation."""
    shares = np.abs(standardised(summaries, limits)).max(axis=1)
    novelty: Floats = (shares * (deviations == deviations)).max(axis=1)
    return novelty


@dataclass(frozen=True, eq=False)
class Verdict:
    nominal: int
    weights: Mapping[str, float]  # by classifier
    offsets: Floats  # [state], added to the log likelihoods
    most_odds: float  # in logs, that one reading gives for one state over another
    novel_odds: float  # likewise, that its novelty gives
    unknown: Flags  # [state]: no row showed it, so novelty speaks for it
    hidden: Flags  # [state]: it looks like the nominal one
    spreads: Floats  # [watched measure, feature]: standard deviations in health
    limits: Floats  # likewise: where novelty begins

    @classmethod
    def read(
        cls, value: Mapping[str, Any], where: str, states: Names, nominal: int, features: int
    ) -> "Verdict":
        def at(key: str) -> tuple[Any, str]:
            return value.get(key), f"{where}, {key}"

        weights = fields.mapping(value.get("classifiers") or {}, at("classifiers")[1], CLASSIFIERS)
        return cls(
            nominal,
            {k: fields.within(v, f"{where}, classifiers, {k}", 0, 100) for k, v in weights.items()},
            fields.array(*at("offsets"), len(states), low=-100, high=100),
            fields.within(*at("most_odds"), 0, 100),
            fields.within(*at("novel_odds"), 0, 100),
            fields.among(*at("unknown"), states),
            fields.among(*at("hidden"), states),
            fields.array(*at("spreads"), len(WATCHED), features, low=1e-9),
            fields.array(*at("limits"), len(WATCHED), features, low=1e-9),
        )

    def document(self, states: Names) -> dict[str, Any]:
        named = {
            "classifiers": dict(self.weights),
            "unknown": np.array(states)[self.unknown].tolist(),
            "hidden": np.array(states)[self.hidden].tolist(),
        }
        return {key: value for key, value in named.items() if value} | {
            "offsets": self.offsets.tolist(),
            "most_odds": self.most_odds,
            "novel_odds": self.novel_odds,
            "spreads": self.spreads.tolist(),
            "limits": self.limits.tolist(),
        }

    @cached_property
    def healthy(self) -> Flags:
        return healthy_states(self.hidden, self.nominal)

    @cached_property
    def known(self) -> Flags:
        """The faults that the classifiers know."""
        return ~self.healthy & ~self.unknown

    @cached_property
    def while_warming_up(self) -> Floats:
        return np.where(self.healthy, self.offsets - self.offsets[self.nominal], -self.most_odds)

    @cached_property
    def has_known(self) -> bool:
        return bool(self.known.any())

    @cached_property
    def has_unknown(self) -> bool:
        return bool(self.unknown.any())

    @cached_property
    def _looks_like(self) -> Indices:
        return np.where(self.hidden, self.nominal, np.arange(len(self.hidden)))

    @cached_property
    def _known_offsets(self) -> Floats:
        return np.where(self.unknown, -np.inf, self.offsets)

    def of_classifiers(self, opinions: Mapping[str, Floats], rows: int) -> Floats:
        """Return `[row, state]`, with the unknown faults as unlikely as any state can be."""
        logs = np.zeros((rows, len(self.offsets)))
        for name, weight in self.weights.items():
            logs += weight * opinions[name]
        logs = logs.take(self._looks_like, axis=1) + self._known_offsets
        logs -= logs.max(axis=1, keepdims=True)
        return np.maximum(logs, -self.most_odds)

    def of_readings(self, opinion: Floats) -> Floats:
        """With no memory, and so no novelty. Its wide spread alone speaks for an unknown fault."""
        if self.has_known:
            logs = self.of_classifiers({"readings": opinion}, len(opinion))
        else:
            logs = np.maximum(self.weights["readings"] * opinion + self.offsets, -self.most_odds)
        return np.where(opinion.any(axis=1, keepdims=True), logs, 0)

    def logs(
        self,
        opinions: Mapping[str, Floats],
        novelty: Floats,
        strange: Flags,
        silent: Flags,
        warming_up: Flags,
    ) -> Floats:
        """A reading is `strange` if it is unlike even the likeliest state, and `silent` if it
        has no feature that counts, as while `warming_up`."""
        logs = self.of_classifiers(opinions, len(novelty))
        if not self.has_known:
            logs = np.where(self.unknown, self._odds(novelty), logs)
        elif np.count_nonzero(novel := (novelty > 1) | strange):
            odds = self._odds(np.where(strange, np.inf, novelty)[novel])
            logs[novel] = self._overruled(logs[novel], odds, strange[novel, None])
        if np.count_nonzero(silent):
            logs[silent], logs[warming_up] = 0, self.while_warming_up
        logs -= logs.max(axis=1, keepdims=True)
        return logs

    def _odds(self, novelty: Floats) -> Floats:
        """Of a fault against health, in logs, as a column."""
        shares = np.minimum(np.maximum(_STEEPNESS * np.log(novelty[:, None] + 1e-9), -1), 1)
        return self.novel_odds * shares

    def _overruled(self, logs: Floats, odds: Floats, strange: Flags) -> Floats:
        """Which known fault it is stays the classifiers' to say, unless it is like none of them."""
        best = logs[:, self.known].max(axis=1, keepdims=True)
        unexplained = strange | (best < logs[:, self.nominal, None])
        logs = np.where(self.healthy, np.minimum(logs - best, -odds), logs - best)
        if self.has_unknown:
            return np.where(self.unknown, np.where(unexplained, odds, -odds), logs)
        return np.where(strange & self.known, 0, logs)
