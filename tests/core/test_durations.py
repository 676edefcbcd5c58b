import numpy as np
import pytest

from tests.support.models import pump
from twinmend import load_model, simulate, solve
from twinmend.solvers.mdp import solve_mdp


def timed(model, duration):
    return load_model({**model.document, "durations": dict.fromkeys(model.actions, duration)})


@pytest.mark.parametrize("duration", [0.02, {"fixed": 0.02}, {"empirical": [0.02, 0.02]}])
def test_one_step_gives_the_discrete_values(arx, duration):
    values = solve_mdp(timed(arx, duration)).values
    assert values == pytest.approx([99.91292, 99.42073, 99.76785, 99.66708], abs=5e-6)


def test_an_exponential_step_gives_the_continuous_time_values(arx):
    values = solve_mdp(timed(arx, {"exponential": 0.02})).values
    assert values == pytest.approx([99.4125, 98.9252, 99.2689, 99.1691], abs=5e-5)


def test_a_fixed_duration_equals_a_chain_of_busy_states():
    slow = load_model(pump(repairs={"Replace": {"Worn": 1}}, durations={"Replace": 3}))
    chain = np.array([[0.9, 0.1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]])
    expected = np.linalg.solve(np.eye(4) - 0.95 * chain, [1, -2, -2, -2])
    assert solve_mdp(slow).values == pytest.approx(expected[:2])


@pytest.mark.parametrize("duration", [2.5, {"exponential": 2}, {"empirical": [0.5, 1, 6]}], ids=str)
def test_simulated_holding_times_earn_the_solved_values(duration):
    model = load_model(pump(durations={"Replace": duration}))
    policy = solve(model)
    result = simulate(model, ["mdp", policy], trajectories=20_000)
    known, believed = result.controllers.values()
    assert known.mean_return == pytest.approx(solve_mdp(model).values[0], abs=4 * known.se_return)
    assert believed.mean_return == pytest.approx(policy.lower, abs=4 * believed.se_return + 0.01)
    assert "Replace" in believed.samples[0].actions


def test_a_risk_of_disruption_makes_the_policy_wait_for_more_evidence():
    risky = solve(load_model(pump(disruptions={"Replace": {"Worn": 0.8}})))
    doubt = {"Healthy": 0.4, "Worn": 0.6}
    assert (solve(load_model(pump())).action(doubt), risky.action(doubt)) == ("Replace", "Wait")
