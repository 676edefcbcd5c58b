"""Labels that come in runs, features, and the check of fit."""

import itertools

import numpy as np
import pytest
import scipy.stats

from tests.support.labels import FAULTS, first_alarms, label_stream
from tests.support.models import EMISSIONS, pump, random_document
from twinmend import ModelError, load_model, simulate, solve


def brute_force(model, labels):
    """The belief after labels, some unseen (None), by summing over every path and unseen label."""
    kappa, states, belief = model.label_persistence, range(len(model.states)), np.zeros(3)
    options = [range(len(model.labels)) if label is None else [label] for label in labels]
    for seen, path in itertools.product(
        itertools.product(*options), itertools.product(states, repeat=len(labels) + 1)
    ):
        chance = model.initial_belief[path[0]]
        for step, label in enumerate(seen):
            before, after = path[step : step + 2]
            fresh = model.confusion[0, after, label]
            repeat = kappa if step and before == after else 0
            chance *= model.transitions[0, before, after]
            chance *= (1 - repeat) * fresh + repeat * (label == seen[step - 1])
        belief[path[-1]] += chance
    return belief / belief.sum()


@pytest.mark.parametrize("last", [0, 1])
def test_the_filter_with_persistence_is_exact_across_a_gap(last):
    model = load_model(random_document(1) | {"label_persistence": 0.7})
    belief = model.update(model.initial_belief, label="z1")
    belief = model.update(belief, label="z1", previous="z1")
    belief = model.update(belief, label=f"z{last}", previous="z1", steps=3)
    assert belief == pytest.approx(brute_force(model, [1, 1, None, None, last]))


@pytest.mark.parametrize(("kappa", "assuming", "modelling"), [(0.6, 94.8, 96.5), (0.9, 91.9, 95.9)])
def test_the_case_studys_returns_with_errors_in_runs(arx, arx_policy, kappa, assuming, modelling):
    world = load_model({**arx.document, "label_persistence": kappa})
    aware = solve(world, precision=0.1, time_limit=60)
    runs = simulate(world, [{"name": "naive", "policy": arx_policy}, aware], trajectories=6000)
    for measures, reference in zip(runs.controllers.values(), (assuming, modelling), strict=True):
        assert abs(measures.mean_return - reference) < 4 * np.hypot(measures.se_return, 0.1)
    earned = runs.controllers["auto"]
    assert (
        aware.lower - 4 * earned.se_return < earned.mean_return < aware.upper + 4 * earned.se_return
    )


def test_the_compiled_filter_and_policy_heed_the_last_label():
    model = load_model(pump(label_persistence=0.6))
    policy = solve(model)
    [sample] = simulate(model, [policy], trajectories=1, horizon=500).controllers["auto"].samples
    belief, labels = model.initial_belief, sample.labels
    for step in range(1, len(labels)):
        belief = model.update(
            belief, sample.actions[step - 1], labels[step], previous=labels[step - 1]
        )
        assert sample.beliefs["Worn"][step] == pytest.approx(belief[1], abs=1e-6)
        assert sample.actions[step] == policy.action(belief, labels[step])
        look_ahead = policy.action_values(belief, labels[step])[sample.actions[step]]
        assert look_ahead >= policy.value(belief, labels[step]) - 1e-9


@pytest.mark.parametrize("freedom", [None, 5])
def test_features_enter_by_their_density_and_a_missing_one_is_marginalised(freedom):
    model = load_model(pump(emissions=EMISSIONS | {"degrees_of_freedom": freedom}))

    def expected(values, kept):
        densities = []
        for mean, covariance in zip(
            model.emissions.means, model.emissions.covariances, strict=True
        ):
            mean, covariance = mean[kept], covariance[np.ix_(kept, kept)]
            law = scipy.stats.multivariate_normal(mean, covariance)
            law = scipy.stats.multivariate_t(mean, covariance * 3 / 5, df=5) if freedom else law
            densities.append(law.pdf(values))
        return pytest.approx(model.update([1, 0], likelihoods=densities))

    assert model.update([1, 0], features=[1.5, 3], previous=[1, 2.5]) == expected(
        [1.5, 3, 0.5], [0, 1, 2]
    )
    assert model.update([1, 0], features={"noise": 3, "heat": None}) == expected([3], [1])
    assert model.update([1, 0], features={}) == pytest.approx([0.9, 0.1])


@pytest.mark.parametrize("outlier", [40, 1e6, 1e308, -1e308])
def test_an_outlier_rules_nothing_out_and_is_soon_forgotten(outlier):
    model = load_model(pump(emissions=EMISSIONS, baseline=[[0.9, 0.1], [0.1, 0.9]]))
    belief = model.update([1, 0], features=[outlier, -outlier], previous=[-outlier, 0])
    assert belief.min() > 0
    assert model.update(belief, features=[0, 0])[0] > 0.5


def test_the_policy_is_solved_for_the_quality_of_the_features():
    def value(separation):
        emissions = {"features": ["x"], "means": [[0], [separation]], "covariances": [[1], [1]]}
        return solve(load_model(pump(emissions=emissions, confusion=None))).value()

    blind = solve(load_model(pump(confusion=[[0.5, 0.5]] * 2))).value()
    known = solve(load_model(pump()), "value_iteration").value()
    assert (value(0), value(20)) == pytest.approx((blind, known), abs=0.02)
    assert blind + 1 < value(1) + 0.5 < value(3) < known


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"covariances": [[1, 1, 0], [1, 1, 1]]}, "'change of heat' needs a variance"),
        ({"covariances": [np.ones((3, 3)), np.eye(3)]}, "not positive definite"),
        ({"differences": ["haet"]}, "did you mean 'heat'"),
        ({"mean": 1}, "did you mean 'means'"),
    ],
)
def test_bad_emissions_are_refused(changes, message):
    with pytest.raises(ModelError, match=message):
        load_model(pump(emissions=EMISSIONS | changes))


def test_the_flag_stays_down_for_the_models_own_labels_and_rises_for_others(arx):
    assert np.isinf(first_alarms(arx, label_stream(arx, 100, 2000))).all()
    for fault in FAULTS.values():
        assert np.median(first_alarms(arx, label_stream(arx, 30, 2000, fault))) < 1000
