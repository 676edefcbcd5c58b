import math
import tracemalloc

import numpy as np
import pytest

from tests.support.models import pump, random_document
from twinmend import InputError, load_model, simulate, solve, train
from twinmend.analysis.comparison import Experiment
from twinmend.execution import Processes
from twinmend.solvers.continuous import expected_return
from twinmend.solvers.mdp import evaluate, solve_mdp


def k_step(k, **options):
    return {"name": "k_step", "k": k, **options}


def measured(model, controller, **options):
    [measures] = simulate(model, [controller], **options).controllers.values()
    return measures


def agrees(ours, error, reference, reference_error=0.0):
    """Within four standard errors, and half a unit of the reference's last digit."""
    rounding = 0.5 * 10 ** -len(reference.partition(".")[2])
    return abs(ours - float(reference)) <= 4 * math.hypot(error, reference_error) + rounding


# The controller; its return, with the reference's standard error; time nominal; mismatch.
CASE_STUDY = {
    "per_step": [
        ("mdp", "99.91", 0, "0.996", "0.000"),
        ("pomdp", "97.31", 0, "0.981", "0.021"),
        ("pbvi", "97.35", 0.04, "0.980", "0.021"),
        ("qmdp", "96.85", 0.05, "0.973", "0.024"),
        ("raw_label", "92.85", 0.02, "0.990", "0.063"),
        (k_step(1), "60.1", 0.1, "0.968", "0.406"),
        (k_step(2), "84.6", 0.2, "0.964", "0.145"),
        (k_step(3), "86.9", 0.2, "0.941", "0.115"),
        (k_step(2, dwell=0), "95.95", 0.1, "0.968", "0.031"),
        ("topsis", "59.9", 0.1, "0.967", "0.408"),
        ("no_intervention", "68.04", 0, "0.60", "0.40"),
    ],
    "per_event": [
        ("mdp", "99.41", 0, "0.996", "0.000"),
        ("pbvi", "93.0", 0.3, "0.96", "0.08"),
        (k_step(1), "71.6", 0.2, "0.939", "0.562"),
        (k_step(2), "67.6", 0.2, "0.609", "0.400"),
        (k_step(3), "67.4", 0.2, "0.604", "0.398"),
        ("topsis", "71.0", 0.1, "0.939", "0.650"),
        ("no_intervention", "67.60", 0, "0.60", "0.40"),
    ],
}


@pytest.mark.parametrize(
    ("protocol", "row"), [(p, row) for p, rows in CASE_STUDY.items() for row in rows], ids=str
)
def test_the_case_study_table(arx, arx_policy, protocol, row):
    controller, mean, error, nominal, mismatch = row
    controller = arx_policy if controller == "pomdp" else controller
    ours = measured(arx, controller, protocol=protocol, trajectories=10_000, horizon=20)
    assert agrees(ours.mean_return, ours.se_return, mean, error)
    # The reference gives no errors for its shares; its samples are of about this size.
    spread = ours.se_fraction_nominal
    assert agrees(ours.fraction_nominal, spread, nominal, spread)
    assert agrees(ours.mismatch, ours.se_mismatch, mismatch, ours.se_mismatch)


@pytest.mark.parametrize("controller", ["mdp", "no_intervention"])
def test_the_gillespie_run_follows_the_closed_form_curve(arx, controller):
    result = simulate(arx, [controller], protocol="per_event", trajectories=200_000)
    measures = result.controllers[controller]
    actions = solve_mdp(arx).actions if controller == "mdp" else np.zeros(4, dtype=int)
    exact = expected_return(arx, actions, np.array(result.times))
    assert measures.return_over_time["mean"] == pytest.approx(exact, abs=4 * measures.se_return)
    assert measures.return_over_time["mean"][-1] == pytest.approx(measures.mean_return)


def test_occupancy_follows_the_powers_of_the_transitions(arx):
    result = simulate(arx, ["no_intervention"], trajectories=20_000, horizon=4)
    occupancy = np.array(list(result.controllers["no_intervention"].occupancy.values())).T
    exact = [arx.update(arx.initial_belief, steps=round(t / 0.02)) for t in result.times[:-1]]
    assert occupancy[:-1] == pytest.approx(np.array(exact), abs=0.015)


@pytest.mark.parametrize("states", [1, 3, 12])
def test_any_model_earns_its_exact_value(states):
    model = load_model(random_document(states, states=states, actions=3, labels=4))
    ours = measured(model, "mdp", trajectories=20_000, horizon=200)
    exact = model.initial_belief @ evaluate(model, solve_mdp(model).actions)
    assert ours.mean_return == pytest.approx(exact, abs=4 * ours.se_return + 1e-6)


@pytest.mark.parametrize("protocol", ["per_step", "per_event"])
@pytest.mark.parametrize("states", [4, 10])
@pytest.mark.parametrize("kind", ["pbvi", "value_iteration", "q_learning", "reinforce"])
def test_the_compiled_filter_and_policies_equal_the_librarys(protocol, states, kind):
    model = load_model(random_document(5, states=states, actions=3, labels=3) | {"dt": 0.3})
    learned = kind in ("q_learning", "reinforce")
    policy = train(model, kind, episodes=50, resolution=4) if learned else solve(model, kind)
    [sample] = measured(model, policy, protocol=protocol, trajectories=1).samples
    belief = model.initial_belief
    assert len(sample.times) > 30
    for event, action in enumerate(sample.actions):
        if event:
            seconds = sample.times[event] - sample.times[event - 1]
            gap = {"elapsed": seconds} if protocol == "per_event" else {}
            belief = model.update(belief, sample.actions[event - 1], sample.labels[event], **gap)
        assert [b[event] for b in sample.beliefs.values()] == pytest.approx(belief, abs=1e-6)
        assert action == policy.action(belief)


def test_detection_delay_is_geometric_when_only_a_right_label_brings_the_repair():
    model = load_model(pump(dt=2, confusion=[[1, 0], [0.75, 0.25]], repairs={"Replace": [0, 1]}))
    ours = measured(model, "raw_label", trajectories=200, horizon=20_000)
    assert ours.detection_delay["Worn"] == pytest.approx(2 * 0.75 / 0.25, rel=0.02)
    assert 0 < ours.unanswered_faults["Worn"] <= 200  # only those that the horizon cut off


@pytest.mark.parametrize("protocol", ["per_step", "per_event"])
def test_an_absorbing_fault_is_never_answered_by_doing_nothing(protocol):
    ours = measured(load_model(pump()), "no_intervention", protocol=protocol, trajectories=500)
    assert ours.faults == ours.unanswered_faults == {"Worn": 500}
    assert ours.detection_delay == {"Worn": None}
    assert ours.fraction_nominal == pytest.approx(10 / 200, rel=0.15)


def test_a_comparison_ranks_tests_and_splits_the_gap(arx, arx_policy):
    result = simulate(arx, ["topsis", {"name": "pomdp", "policy": arx_policy}, "mdp", "k_step"])
    means = {name: each.mean_return for name, each in result.controllers.items()}
    assert result.ranking == ["mdp", "pomdp", "k_step", "topsis"]
    assert [(c.better, c.p_value < 1e-6) for c in result.comparisons] == [
        (name, True) for name in result.ranking[:-1]
    ]
    assert result.value_of_information == pytest.approx(means["mdp"] - means["pomdp"])
    assert result.planning_advantage["topsis"] == pytest.approx(means["pomdp"] - means["topsis"])
    bands = np.array([result.controllers["k_step"].return_over_time[f"p{q}"] for q in (5, 50, 95)])
    assert (np.diff(bands, axis=0) >= 0).all()


@pytest.mark.parametrize(("protocol", "best"), [("per_step", 3), ("per_event", 1)])
def test_k_is_chosen_on_held_out_seeds(arx, protocol, best):
    assert measured(arx, "k_step", protocol=protocol, trajectories=1).options == {"k": best}


def test_costs_are_reported_as_costs_and_ranked_lowest_first():
    costs = load_model(pump(rewards=None, costs={"Wait": [-1, 1], "Replace": [2, 2]}))
    ours, gains = (simulate(m, ["no_intervention", "mdp"]) for m in (costs, load_model(pump())))
    assert ours.ranking == ["mdp", "no_intervention"]
    assert ours.controllers["mdp"].mean_return == -gains.controllers["mdp"].mean_return


def test_a_result_depends_on_the_seed_but_not_on_workers_or_other_controllers(arx):
    experiment = Experiment.of(arx, ["qmdp", "topsis"], "per_step", 13_000, None, 3).prepared(arx)
    processes = Processes(2, worth=0)
    assert experiment.run(arx, processes) == (inline := experiment.run(arx))
    processes.close()
    options = {"trajectories": 13_000, "samples": 0}
    assert measured(arx, "topsis", seed=3, **options) == inline.controllers["topsis"]
    assert measured(arx, "topsis", seed=4, **options) != inline.controllers["topsis"]


def test_memory_grows_by_a_few_numbers_a_trajectory(arx):
    def peak(trajectories):
        tracemalloc.start()
        simulate(arx, ["mdp", "raw_label"], protocol="per_event", trajectories=trajectories)
        most_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most_bytes

    peak(1)
    assert peak(600_000) - peak(100_000) < 500_000 * 2 * 8 * 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controllers": ["topsis"]}, "written for the case study"),
        ({"controllers": ["pomdb"]}, "did you mean 'pomdp'"),
        ({"controllers": [{"name": "mdp", "k": 2}]}, "no option `k`"),
        ({"controllers": [k_step(0)]}, "k: 0 is below 1"),
        ({"controllers": ["mdp", "mdp"]}, "give one a `title`"),
        ({"controllers": []}, "one or more"),
        ({"protocol": "per_second"}, "protocol"),
        ({"horizon": 1e30}, "horizon"),
        ({"trajectories": 0}, "trajectories"),
    ],
)
def test_a_bad_request_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(load_model(pump()), **arguments)
