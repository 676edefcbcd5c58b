"""Labels that lag behind a change of state."""

import itertools

import numpy as np
import pytest

from tests.support.models import log_rows, pump, write_csv
from twinmend import ModelError, Tracker, calibrate, load_model, replay, simulate, solve

TABLES = {
    "changed": {"Healthy": [[0.9, 0.1], [0.3, 0.7]], "Worn": [[0.85, 0.15], [0.1, 0.9]]},
    "stayed": {"Healthy": [[0.97, 0.03], [0.4, 0.6]], "Worn": [[0.6, 0.4], [0.05, 0.95]]},
}
LAGGING = pump(label_transitions=TABLES, baseline=[[0.95, 0.05], [0.03, 0.97]])


def chance(model, before, state, last, label):
    if last is None:
        return model.confusion[0, state, label]
    return TABLES["stayed" if before == state else "changed"][model.states[state]][last][label]


def test_every_filter_equals_a_sum_over_all_paths(tmp_path):
    model = load_model(LAGGING)
    seen = [(0, 1), (0, 1), (1, 1), (0, 0), (0, None), (0, 1), (1, 0)]  # actions and labels
    rows = [[model.actions[a], None if z is None else model.labels[z]] for a, z in seen]
    log = write_csv(tmp_path / "a.csv", ["action", "label"], [[a, z or ""] for a, z in rows])
    replayed, tracker = replay(solve(model), log, label="label", action="action"), Tracker(model)
    for count, (row, advice) in enumerate(zip(rows, replayed.advice, strict=True), 1):
        sums = np.zeros(2)
        for path in itertools.product(range(2), repeat=count):
            weight, last = 1, None
            for (action, label), before, state in zip(seen, (0, *path), path, strict=False):
                weight *= model.transitions[action, before, state]
                weight *= 1 if label is None else chance(model, before, state, last, label)
                last = label
            sums[path[-1]] += weight
        assert tracker.update(*row) == pytest.approx(sums / sums.sum())
        assert list(advice.belief.values()) == pytest.approx(sums / sums.sum())
    plain = load_model(pump(baseline=LAGGING["baseline"]))
    after_a_gap = {"label": "Worn", "previous": "Worn", "steps": 2}
    assert model.update([1, 0], **after_a_gap) == pytest.approx(plain.update([1, 0], **after_a_gap))


def test_the_simulator_earns_what_the_solver_proves():
    policy = solve(load_model(LAGGING))
    earned = simulate(policy.model, [policy], trajectories=8000).controllers["auto"]
    assert earned.mean_return == pytest.approx(policy.lower, abs=4 * earned.se_return)
    assert "ignores `label_transitions`" in solve(policy.model, "qmdp").warnings[0]


def test_calibration_finds_the_tables_and_leaves_independent_labels_alone(tmp_path):
    model, rng, rows = load_model(LAGGING), np.random.default_rng(0), []
    state, label = 0, None
    for _ in range(20_000):
        before, state = state, int(rng.random() < model.transitions[0, state, 1])
        label = int(rng.random() < chance(model, before, state, label, 1))
        rows.append([model.states[state], model.labels[label], ""])
    lagging, independent = (
        calibrate(
            write_csv(tmp_path / "a.csv", ["t", "z", "a"], each), truth="t", label="z"
        ).document
        for each in (rows, log_rows(load_model(pump(baseline=LAGGING["baseline"])), 20_000, tend=0))
    )
    assert load_model(lagging).label_transitions == pytest.approx(model.label_transitions, abs=0.12)
    assert (independent["label_persistence"], "label_transitions" in independent) == (0, False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"label_persistence": 0.5}, "not both"),
        ({"belief_scaling": {"power": 0.5}}, "not both"),
        ({"label_transitions": {"stayed": TABLES["stayed"]}}, "changed: required"),
        ({"confusion": {"Wait": np.eye(2), "Replace": np.eye(2)[::-1]}}, "one `confusion`"),
    ],
)
def test_what_does_not_go_with_them_is_refused(changes, message):
    with pytest.raises(ModelError, match=message):
        load_model(LAGGING | changes)
