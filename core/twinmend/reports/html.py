"""The report of any result."""

from twinmend.analysis.measures import Simulation
from twinmend.analysis.sensitivity import Sweep
from twinmend.calibration.calibrate import Calibration
from twinmend.calibration.replay import Replay
from twinmend.logs.inspection import Inspection
from twinmend.policies.policy import Policy
from twinmend.reports.logs import calibration_report, inspection_report, replay_report
from twinmend.reports.policy import policy_report
from twinmend.reports.simulation import simulation_report
from twinmend.reports.sweep import sweep_report


def report(result: Policy | Simulation | Sweep | Calibration | Replay | Inspection) -> str:
    """Return a self-contained HTML page on the result of any of the library's verbs."""
    if isinstance(result, Policy):
        return policy_report(result).html()
    if isinstance(result, Simulation):
        return simulation_report(result).html()
    if isinstance(result, Calibration):
        return calibration_report(result).html()
    if isinstance(result, Inspection):
        return inspection_report(result).html()
    if isinstance(result, Replay):
        return replay_report(result).html()
    return sweep_report(result).html()
