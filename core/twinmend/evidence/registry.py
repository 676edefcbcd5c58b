"""The kinds of evidence from features. A model has at most one, under that kind's key."""

from twinmend.evidence.emissions import Emissions
from twinmend.evidence.gaussian import GaussianEmissions

EMISSIONS: list[type[Emissions]] = [GaussianEmissions]
