"""The kinds of evidence from features. A model has at most one, under that kind's key,
beside any that it builds on."""

from twinmend.evidence.emissions import Emissions
from twinmend.evidence.gaussian import GaussianEmissions
from twinmend.evidence.residuals import ResidualEmissions

EMISSIONS: list[type[Emissions]] = [GaussianEmissions, ResidualEmissions]
