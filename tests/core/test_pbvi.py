import numpy as np
import pytest

from twinmend import solve
from twinmend.solvers.options import Options
from twinmend.solvers.pbvi import PATIENCE, belief_set, pbvi


def test_the_belief_set_is_the_papers():
    beliefs = belief_set(4, 200, seed=0)
    assert beliefs.sum(axis=1) == pytest.approx(1)
    supports = np.bincount((beliefs > 0).sum(axis=1))
    assert supports.tolist() == [0, 4, 6, 4, 186]


def test_many_states_do_not_blow_up_the_belief_set():
    assert len(belief_set(100, 200, seed=0)) == 200


def test_it_stops_on_a_stable_policy_that_matches_the_mdp_at_the_corners(arx):
    policy = solve(arx, "pbvi")
    assert policy.stopped_by == "policy_stable"
    assert PATIENCE < policy.iterations == len(policy.trace["residual"]) < 500
    actions = [policy.action(corner) for corner in np.eye(4)]
    assert actions == ["NoAction", "DwSensorA", "ReidentPlant", "BiasCorrect"]
    assert (policy.lower, policy.upper) == (None, None)


def test_the_full_budget_gives_the_papers_trace_and_its_low_estimate(arx):
    policy = pbvi(arx, Options(time_limit=100), patience=500)
    residuals = policy.trace["residual"]
    assert (policy.stopped_by, len(residuals)) == ("iteration_limit", 500)
    assert residuals[0] == pytest.approx(0.9, abs=0.05)
    assert 1e-4 < residuals[-1] < 0.1
    assert 94.25 < policy.value() < 94.95
