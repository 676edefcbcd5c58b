"""The optional keys together, offline; and what a new kind of evidence takes."""

import itertools

import numpy as np
import pytest

import twinmend
from tests.support.models import EMISSIONS, pump, write_csv
from twinmend import InputError, Tracker, load_model, simulate, solve
from twinmend.evidence.emissions import Emissions, Weighed
from twinmend.evidence.registry import EMISSIONS as KINDS
from twinmend.filtering import fit
from twinmend.model import document
from twinmend.names import Names

STICKY = pump(label_persistence=0.6)
SLOW = {"durations": {"Replace": 3}}


def says(result, text):
    return any(text in warning for warning in result.warnings)


def test_persistence_with_durations_earns_what_the_solver_proves():
    model = load_model(STICKY | SLOW | {"rewards": {"Wait": [1, -1], "Replace": [-0.5, -0.5]}})
    policy = solve(model)
    result = simulate(model, [policy], trajectories=20_000)
    earned = result.controllers["auto"]
    assert earned.mean_return == pytest.approx(policy.lower, abs=4 * earned.se_return + 0.01)
    assert (policy.warnings, result.warnings) == ((), [])
    [sample], tracker = earned.samples, Tracker(model)
    assert "Replace" in sample.actions
    for step, label in enumerate(sample.labels[1:], 1):
        belief = tracker.update(sample.actions[step - 1], label, action_finished=True)
        assert sample.beliefs["Worn"][step] == pytest.approx(belief[1], abs=1e-6)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_a_horizon_with_persistence_and_durations_is_the_best_of_every_plan(discount, tmp_path):
    rewards = {"Wait": [1, -3], "Replace": [-0.3, -0.3]}
    model = load_model(STICKY | SLOW | {"rewards": rewards}, horizon=4, discount=discount)

    def best(weights, last, left):
        worth = []
        for action, steps in enumerate((1, 3)):
            value = weights @ model.rewards[action] * sum(discount**n for n in range(steps))
            stuck = weights * model.transitions[action].diagonal() * 0.6 * (last is not None)
            for label in range(2 * (left > 1)):
                fresh = (weights @ model.transitions[action] - stuck) * model.confusion[
                    action, :, label
                ]
                value += discount**steps * best(fresh + stuck * (label == last), label, left - 1)
            worth.append(value)
        return max(worth)

    twinmend.save_policy(solve(model, precision=1e-9), tmp_path / "policy.json")
    policy = twinmend.load_policy(tmp_path / "policy.json", model)
    assert (policy.lower, policy.upper) == pytest.approx([best(model.initial_belief, None, 4)] * 2)
    assert max(policy.action_values([1, 0]).values()) == pytest.approx(policy.lower)


@pytest.mark.parametrize("solver", ["pbvi", "qmdp"])
def test_a_solver_that_ignores_persistence_says_so_wherever_its_policy_goes(solver, tmp_path):
    model, warning = load_model(STICKY), f"`{solver}` ignores `label_persistence`"
    twinmend.save_policy(solve(model, solver), tmp_path / "policy.json")
    policy = twinmend.load_policy(tmp_path / "policy.json", model)
    log = write_csv(tmp_path / "log.csv", ["n", "label"], [[1, "Worn"]])
    assert says(policy, warning)
    assert says(simulate(model, [solver], trajectories=2), warning)
    assert says(twinmend.replay(policy, log, label="label"), warning)
    assert not solve(load_model(pump()), solver).warnings


def test_per_event_and_a_solve_for_features_say_that_they_drop_persistence():
    model, options = load_model(STICKY), {"protocol": "per_event", "controllers": ["mdp"]}
    for result in (
        simulate(model, trajectories=2, **options),
        twinmend.sweep(model, "discount", [0.9], trajectories=2, **options),
        twinmend.train(model, protocol="per_event", episodes=1),
    ):
        assert says(result, "`per_event` ignores `label_persistence`")
    measured = solve(load_model(STICKY | {"emissions": EMISSIONS}), precision=1)
    assert "`label_persistence` plays no part" in twinmend.report(measured)


@pytest.mark.parametrize("rows_an_attempt", [3, 1])
def test_calibration_counts_an_action_that_takes_time_once(tmp_path, rows_an_attempt):
    rows = []
    for attempt in range(400):
        rows += [["Healthy", "Wait"]] * 3 + [["Worn", "Wait"]] * 2
        rows += [["Worn", "Replace"]] * (rows_an_attempt - 1)
        rows += [["Healthy" if attempt % 5 else "Worn", "Replace"]]
        rows += [] if attempt % 5 else [["Worn", "Wait"], ["Healthy", "Replace"]]
    log = write_csv(tmp_path / "log.csv", ["truth", "done"], rows)
    base = load_model(pump() | SLOW)
    found = twinmend.calibrate(log, truth="truth", label="truth", action="done", base_model=base)
    repair = found.estimates["repairs"]["Replace"]["Worn"]
    assert (repair.count, repair.trials, "label_persistence" in found.document) == (400, 480, True)
    replayed = twinmend.replay(solve(base, "qmdp"), log, label="truth", action="done")
    assert says(replayed, f"{80 if rows_an_attempt == 3 else 479} action(s) gave way")


def test_a_long_runs_fit_scores_equal_those_added_up_one_by_one():
    rng, lengths = np.random.default_rng(0), [1, 70, 2, 200]
    gains, before = rng.normal(0, 6, (sum(lengths), 3)), rng.uniform(0, 24, (4, 3))
    expected, rows = [], iter(gains)
    for sums, length in zip(before, lengths, strict=True):
        for gain in itertools.islice(rows, length):
            expected.append(sums := np.clip(sums + np.minimum(gain, 9), 0, 24))
    assert fit.cusum(before, gains, lengths) == pytest.approx(np.array(expected))


def test_a_tracker_refuses_a_time_that_is_not_later_and_stays_as_it_was():
    tracker = Tracker(load_model(pump()))
    belief = tracker.update(label="Worn", time="2026-03-02T09:30:00+01:00")
    with pytest.raises(InputError, match="is not after 2026-03-02T08:30:00Z"):
        tracker.update(label="Worn", time="2026-03-02T08:30:00Z")
    assert tracker.belief is belief


class Record(Emissions):
    """A reading above all of the twin's earlier ones points to wear."""

    key, features, discretised = "record", Names(["x"]), np.array([[0.9, 0.1], [0.5, 0.5]])

    @classmethod
    def of_model(cls, document, states, nominal):
        return cls()

    def identity(self):
        return [self.key]

    def weigh(self, measurements):
        values, _, _, bounds, memories = measurements
        highs = [
            np.fmax.accumulate([*(kept or [-np.inf]), *run])
            for kept, run in zip(memories, np.split(values[:, 0], bounds[1:-1]), strict=True)
        ]
        records = np.concatenate([np.diff(each) > 0 for each in highs]).astype(int)
        return Weighed(self.discretised.T[records], np.zeros(len(values)), [[h[-1]] for h in highs])


def test_a_kind_of_evidence_is_one_class_and_one_entry(monkeypatch, tmp_path):
    monkeypatch.setattr(document, "EMISSIONS", [*KINDS, Record])
    monkeypatch.setattr(document, "KEYS", (*document.KEYS, Record.key))
    model = load_model(pump(record=True))
    same = load_model(pump(confusion=Record.discretised.tolist()))
    tracker, labelled, expected = Tracker(model), Tracker(same), []
    values = [1, 0, 3, 2, 2.5, 4]
    for value, label in zip(values, "WHWHHW", strict=True):
        expected.append(labelled.update(label={"W": "Worn", "H": "Healthy"}[label])[1])
        assert tracker.update(features=[value])[1] == pytest.approx(expected[-1])
    policy = solve(model)
    assert policy.value() == pytest.approx(solve(same).value())
    replayed = twinmend.replay(policy, write_csv(tmp_path / "x.csv", ["n", "x"], enumerate(values)))
    assert [each.belief["Worn"] for each in replayed.advice] == pytest.approx(expected)
