import numpy as np
import pytest

from tests.support.models import pump
from twinmend import InputError, load_model, solve
from twinmend.analysis.solution import describe


def test_the_bounds_on_the_case_study(arx_policy):
    assert 97.29 <= arx_policy.lower <= 97.3157
    assert 97.3065 <= arx_policy.upper <= arx_policy.lower + 0.01
    assert arx_policy.stopped_by == "precision"
    assert arx_policy.value() == pytest.approx(arx_policy.lower)


def test_the_value_of_information_of_the_case_study(arx_policy):
    assert describe(arx_policy).value_of_information == pytest.approx(2.60, abs=0.02)


def test_intervening_starts_at_a_belief_of_about_13_percent(arx_policy):
    assert arx_policy.action({"Nominal": 0.88, "SensorNoisy": 0.12}) == "NoAction"
    assert arx_policy.action({"Nominal": 0.86, "SensorNoisy": 0.14}) == "DwSensorA"


def test_action_values_are_one_step_look_aheads(arx, arx_policy):
    belief = np.array([0.7, 0.2, 0.06, 0.04])
    values = arx_policy.action_values(belief)
    for index, action in enumerate(arx.actions):
        chances = belief @ arx.transitions[index] @ arx.confusion[index]
        onward = [arx_policy.value(arx.update(belief, action, label)) for label in arx.labels]
        assert values[action] == pytest.approx(
            arx.rewards[index] @ belief + 0.99 * chances @ onward
        )


def test_a_model_in_costs_is_minimised_and_reported_in_costs():
    gains = solve(load_model(pump()))
    costs = solve(load_model(pump(rewards=None, costs={"Wait": [-1, 1], "Replace": [2, 2]})))
    assert costs.value() == pytest.approx(-gains.value())
    assert costs.upper == pytest.approx(-gains.lower)
    values = costs.action_values([0, 1])
    assert costs.action([0, 1]) == min(values, key=values.get) == "Replace"
    assert describe(costs).value_of_information == pytest.approx(
        describe(gains).value_of_information
    )


def test_a_time_limit_still_gives_a_true_bound(arx):
    policy = solve(arx, time_limit=1e-9)
    assert policy.stopped_by == "time_limit"
    assert 68 <= policy.lower <= 97.3157
    assert policy.upper >= 97.3065


@pytest.mark.parametrize("arguments", [{"solver": "sarsop"}, {"precision": 0}, {"time_limit": -1}])
def test_bad_options_are_refused(arx, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        solve(arx, **arguments)


def test_each_of_many_rare_faults_is_repaired_however_short_the_time():
    states = 20
    baseline, confusion = np.eye(states), 0.02 * np.eye(states) + 0.98 / states
    baseline[0] = [1 - 19e-5, *[1e-5] * (states - 1)]
    rewards = np.eye(states) - 1
    rewards[:, 0] = [1, *[-40] * (states - 1)]
    names = [f"s{number}" for number in range(states)]
    document = {"states": names, "actions": names, "discount": 0.99, "rewards": rewards}
    document |= {"baseline": baseline, "confusion": confusion, "repairs": 0.8 * np.eye(states)}
    policy = solve(load_model(document), time_limit=0.01)
    assert [policy.action({name: 1}) for name in names] == names
