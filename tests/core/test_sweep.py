import numpy as np
import pytest

from tests.support.models import pump
from twinmend import InputError, load_model, sweep
from twinmend.analysis.variations import Variation


def test_accuracy_keeps_the_rows_proportions_and_passes_through_the_real_model(arx):
    assert Variation("accuracy", 1).apply(arx, 0.2096).confusion == pytest.approx(arx.confusion)
    kept = Variation("accuracy", 3).apply(arx, 0.64).confusion[0, 3]
    even = Variation("accuracy", 1, "even").apply(arx, 0.4).confusion[0, 1]
    assert kept == pytest.approx([0, 0.25, 0.11, 0.64])
    assert even == pytest.approx([0.2, 0.4, 0.2, 0.2])


def test_repairs_scale_alike_however_the_model_spells_them():
    named = load_model(pump())
    spelled_out = load_model(pump(baseline=None, repairs=None, transitions=named.transitions))
    for model in (named, spelled_out):
        halved = Variation("repair_scale").apply(model, 0.5)
        assert halved.transitions[1, 1] == pytest.approx([0.45, 0.55])


def test_the_three_reward_perturbations(arx):
    assert Variation("reward_scale").apply(arx, 2).rewards[0].tolist() == [2, -1, -2, -1.6]
    assert Variation("penalty_scale").apply(arx, 2).rewards[0].tolist() == [1, -1, -2, -1.6]
    noise = [Variation("reward_noise").apply(arx, 0.1, n).rewards - arx.rewards for n in range(40)]
    assert np.std(noise) == pytest.approx(0.1, rel=0.1)


def test_it_finds_where_the_policy_and_the_ranking_change():
    # Replacing pays once 0.9 γ · 2 / (1 − 0.9 γ) exceeds its extra cost of 1: from γ = 0.37.
    model = load_model(pump())
    result = sweep(model, "discount", [0.2, 0.35, 0.4, 0.95], controllers=["mdp"])
    [change] = result.changes
    assert (change.kind, change.between) == ("policy", (0.35, 0.4))
    assert "Worn goes from Wait to Replace" in change.detail

    controllers = ["raw_label", "no_intervention"]
    result = sweep(model, "accuracy", [0.2, 1], state="Healthy", controllers=controllers)
    assert [change.detail for change in result.changes] == ["raw_label overtakes no_intervention"]


def test_each_point_is_solved_again(arx):
    result = sweep(arx, "accuracy", [0.2, 0.9], controllers=["mdp", "pomdp"], trajectories=2000)
    poor, good = (point.controllers for point in result.points)
    assert result.state == "SensorNoisy"
    assert poor["mdp"] == good["mdp"]
    assert poor["pomdp"].mean_return + 1 < good["pomdp"].mean_return < good["mdp"].mean_return
    assert len({point.thresholds["SensorNoisy"].belief for point in result.points}) == 2


def test_noise_changes_the_policy_in_some_replicates(arx):
    result = sweep(arx, "reward_noise", [0, 0.3], controllers=["mdp"], trajectories=10)
    assert result.points[0].policy_changed == 0 < result.points[1].policy_changed
    assert result.changes[0].kind == "policy"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameter": "discout"}, "did you mean 'discount'"),
        ({"parameter": "discount", "values": [0.5, 1]}, "discount 1: "),
        ({"parameter": "accuracy", "values": [2]}, "above 1"),
        ({"parameter": "accuracy", "values": []}, "1 to 1,000"),
        ({"parameter": "discount", "state": "Drift"}, "`state` goes with"),
    ],
)
def test_a_bad_sweep_is_refused(arx, arguments, message):
    with pytest.raises(InputError, match=message):
        sweep(arx, **arguments)
