"""Models for tests."""

import os
from pathlib import Path

import numpy as np
import pytest
import yaml

ROOT = Path(__file__).parents[2]
PUMP_FILE = ROOT / "examples" / "pump.yaml"

# From the initial belief of arx-twin: the applied action, the label, and the belief afterwards.
FILTER_ROWS = [
    ("NoAction", "Nominal", [0.99916249, 0.00083751, 0, 0]),
    ("NoAction", "SensorNoisy", [0.98998643, 0.00653522, 0.00343532, 0.00004304]),
    ("NoAction", "SensorNoisy", [0.95994841, 0.02610625, 0.01388640, 0.00005894]),
    ("NoAction", "SensorNoisy", [0.86945977, 0.08760848, 0.04283184, 0.00009991]),
    ("DwSensorA", "Nominal", [0.96866002, 0.03133998, 0, 0]),
    ("NoAction", "Drift", [0, 0, 0, 1]),
    ("BiasCorrect", "Nominal", [0.99663668, 0.00336332, 0, 0]),
]
NOISY_AFTER_50_STEPS = [0.72471110, 0.13821622, 0.13581372, 0.00125896]
NOISY_AFTER_1_SECOND = [0.72531317, 0.13796930, 0.13546163, 0.00125590]
EMISSIONS = {
    "features": ["heat", "noise"],
    "differences": ["heat"],
    "means": {"Healthy": [0, 0, 0], "Worn": [2, 3, 0]},
    "covariances": {"Healthy": [1, 1, 2], "Worn": [[2, 1, 0], [1, 2, 0], [0, 0, 3]]},
}


def pump(**changes):
    """The example's document. A change to None removes the key."""
    document = yaml.safe_load(PUMP_FILE.read_text()) | changes
    return {key: value for key, value in document.items() if value is not None}


def random_document(seed, states=3, actions=2, labels=2, discount=0.9, absorbing=False):
    rng = np.random.default_rng(seed)
    transitions = rng.dirichlet(np.full(states, 0.5), (actions, states))
    if absorbing:
        transitions[:, -1] = np.eye(states)[-1]
    return {
        "states": [f"s{i}" for i in range(states)],
        "actions": [f"a{i}" for i in range(actions)],
        "labels": [f"z{i}" for i in range(labels)],
        "discount": discount,
        "initial_belief": rng.dirichlet(np.ones(states)).tolist(),
        "transitions": transitions.tolist(),
        "confusion": rng.dirichlet(np.full(labels, 0.5), (actions, states)).tolist(),
        "rewards": rng.normal(size=(actions, states)).tolist(),
    }


def wearing_document(states):
    """A large model that wears so slowly that no power of its matrices settles."""
    names = [f"s{i}" for i in range(states)]
    ring = np.roll(np.eye(states), 1, axis=1)
    return {
        "states": names,
        "actions": ["Wait", "Replace"],
        "labels": ["good", "bad"],
        "discount": 0.5,
        "baseline": ((1 - 1e-12) * np.eye(states) + 1e-12 * ring).tolist(),
        "repairs": {"Replace": dict.fromkeys(names[1:], 0.5)},
        "initial_belief": [1 / states] * states,
        "confusion": [[good, 1 - good] for good in np.linspace(0.9, 0.1, states).tolist()],
        "rewards": {"Wait": np.linspace(1, -1, states).tolist(), "Replace": [-2] * states},
    }


class SimulatedTwin:
    """A hidden state that moves and is labelled as its model says."""

    def __init__(self, model, seed):
        self.model, self.rng = model, np.random.default_rng(seed)
        self.state = model.nominal

    def step(self, action):
        model, applied = self.model, self.model.actions.index(action)
        self.state = self.rng.choice(len(model.states), p=model.transitions[applied, self.state])
        return model.labels[
            self.rng.choice(len(model.labels), p=model.confusion[applied, self.state])
        ]


def public_file(*parts):
    """A file of the public benchmark models and rigs, which are not part of this project."""
    path = Path(os.environ.get("PUBLIC_FILES", ROOT.parent / "shared"), *parts)
    if not path.exists():
        pytest.skip("the public models and data are absent; set PUBLIC_FILES to their folder")
    return path


def log_rows(model, steps, seed=0, tend=0.0):
    """Rows of truth, label and the action before, with a fault tended on that share of steps."""
    rng, rows = np.random.default_rng(seed), []
    remedies = model.transitions[:, :, model.nominal].argmax(axis=0)
    moves, labels = model.transitions.cumsum(axis=2), model.confusion.cumsum(axis=2)
    state, label = model.nominal, None
    for tended, move, repeat, fresh in rng.random((steps, 4)).tolist():
        action = remedies[state] if tended < tend else model.idle
        before, state = state, moves[action, state].searchsorted(move)
        if label is None or state != before or repeat >= model.label_persistence:
            label = labels[action, state].searchsorted(fresh)
        rows.append([model.states[state], model.labels[label], model.actions[action]])
    return rows


def write_csv(path, header, rows, delimiter=","):
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in [header, *rows]))
    return path
