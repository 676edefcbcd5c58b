import numpy as np
import pytest

from tests.support.models import random_document
from twinmend import InputError, load_model, simulate, train

LEARNERS = ["q_learning", "reinforce"]


def score(model, policy, protocol):
    return simulate(model, [policy], protocol=protocol).controllers[policy.solver].mean_return


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_learner_scores_above_88_on_four_of_five_seeds(arx, learner):
    policies = [train(arx, learner, protocol="per_event", seed=seed) for seed in range(5)]
    assert sum(score(arx, policy, "per_event") > 88 for policy in policies) >= 4


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_learner_climbs_from_nothing_to_beat_raw_labels_under_per_step(arx, learner):
    policy = train(arx, learner)
    curve = policy.trace["mean_return"]
    assert curve[0] < 50 < 85 < curve[-1]
    assert score(arx, policy, "per_step") > 92.85
    assert score(arx, train(arx, learner, episodes=1, horizon=0.02), "per_step") < 80


def test_the_papers_sizes(arx):
    assert train(arx, "q_learning", episodes=1).grid_values.shape == (286, 6)
    assert train(arx, "reinforce", episodes=1).weights.shape == (6, 11)


def test_training_follows_its_seed(arx):
    first, again, other = (train(arx, "reinforce", episodes=20, seed=s).weights for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_grid_that_is_too_large_is_refused():
    with pytest.raises(InputError, match="parameters for 30 states"):
        train(load_model(random_document(0, states=30)), "q_learning")
