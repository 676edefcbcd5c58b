"""The report of any result."""

from twinmend.analysis.measures import Simulation
from twinmend.analysis.sensitivity import Sweep
from twinmend.policies.policy import Policy
from twinmend.reports.policy import policy_report
from twinmend.reports.simulation import simulation_report
from twinmend.reports.sweep import sweep_report


def report(result: Policy | Simulation | Sweep) -> str:
    """Return a self-contained HTML page on what `solve`, `train`, `simulate` or `sweep` gave."""
    if isinstance(result, Policy):
        return policy_report(result).html()
    if isinstance(result, Simulation):
        return simulation_report(result).html()
    return sweep_report(result).html()
