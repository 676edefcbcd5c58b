import itertools

import numpy as np
import pytest
import scipy.linalg

from tests.support.models import pump, random_document
from twinmend import load_model, solve
from twinmend.solvers import continuous
from twinmend.solvers.mdp import evaluate, solve_mdp

NEVER_ACT = np.zeros(4, dtype=int)


def test_value_iteration_gives_the_case_study_values_and_policy(arx):
    policy = solve(arx, "value_iteration")
    corners = np.eye(4)
    values = [policy.value(corner) for corner in corners]
    assert values == pytest.approx([99.91292, 99.42073, 99.76785, 99.66708], abs=5e-6)
    actions = [policy.action(corner) for corner in corners]
    assert actions == ["NoAction", "DwSensorA", "ReidentPlant", "BiasCorrect"]
    assert policy.iterations == 2292


@pytest.mark.parametrize("discount", [0, 0.5, 0.99, 0.999999])
@pytest.mark.parametrize("reward", [-3, 0, 1e9])
@pytest.mark.parametrize("solver", ["value_iteration", "qmdp", "auto", "pbvi"])
def test_a_constant_reward_is_worth_its_geometric_series(solver, reward, discount):
    model = load_model(pump(discount=discount, rewards=np.full((2, 2), reward)))
    assert solve(model, solver).value() == pytest.approx(reward / (1 - discount), rel=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_values_are_the_best_of_all_policies(seed):
    model = load_model(random_document(seed, states=4, actions=3))
    every = [evaluate(model, np.array(p)) for p in itertools.product(range(3), repeat=4)]
    assert solve_mdp(model).values == pytest.approx(np.max(every, axis=0))


def test_qmdp_weighs_the_known_state_action_values_by_the_belief(arx):
    values = np.array([99.91292, 99.42073, 99.76785, 99.66708])
    belief = np.array([0.4, 0.3, 0.2, 0.1])
    expected = (arx.rewards + 0.99 * arx.transitions @ values) @ belief
    policy = solve(arx, "qmdp")
    assert policy.value(belief) == pytest.approx(expected.max(), abs=1e-5)
    assert policy.action(belief) == arx.actions[expected.argmax()]
    assert (policy.lower, policy.upper) == (None, None)


def test_continuous_time_values_of_the_case_study(arx):
    values = continuous.continuous_values(arx, solve_mdp(arx).actions)
    assert values == pytest.approx([99.4125, 98.9252, 99.2689, 99.1691], abs=5e-5)


def test_never_acting(arx):
    assert evaluate(arx, NEVER_ACT)[0] == pytest.approx(68.0434, abs=5e-5)
    assert continuous.continuous_values(arx, NEVER_ACT)[0] == pytest.approx(67.6047, abs=5e-5)


def test_the_stationary_distribution_of_the_baseline(arx):
    stationary = continuous.stationary_distribution(arx.transitions[0])
    assert stationary == pytest.approx([0.52860, 0.18346, 0.16605, 0.12189], abs=5e-6)


def test_the_return_curve_is_the_integral_of_the_discounted_reward_rate(arx):
    generator = (arx.transitions[0] - np.eye(4)) / 0.02 + np.log(0.99) / 0.02 * np.eye(4)
    expected, _ = scipy.integrate.quad(
        lambda t: scipy.linalg.expm(generator * t)[0] @ arx.rewards[0] / 0.02, 0, 1.5
    )
    curve = continuous.expected_return(arx, NEVER_ACT, np.array([0, 1.5, 1000]))
    assert curve == pytest.approx([0, expected, 67.6047], abs=5e-5)
