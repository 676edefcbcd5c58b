"""Every combination of the optional keys, by every way in, against a sum over all paths."""

import itertools

import numpy as np
import pytest

import twinmend
from tests.support.api import batch, belief, put_model, result
from tests.support.models import EMISSIONS, pump, write_csv
from tests.support.paths import Paths
from tests.support.server import Server

KEYS = {
    "durations": {"Replace": 4},  # two steps
    "label_persistence": 0.6,
    "emissions": EMISSIONS,
}
COMBINATIONS = [c for size in range(4) for c in itertools.combinations(KEYS, size)]
CONFUSION = {"Wait": [[0.8, 0.2], [0.3, 0.7]], "Replace": [[0.55, 0.45], [0.05, 0.95]]}
TWINS, MAX_STEPS = 40, 7


@pytest.fixture(params=COMBINATIONS, ids=lambda keys: "+".join(keys) or "plain")
def document(request):
    return pump(
        dt=2,
        initial_belief=[0.3, 0.7],
        baseline=[[0.8, 0.2], [0.1, 0.9]],
        repairs={"Replace": {"Worn": 0.6}},
        confusion=CONFUSION,
        **{key: KEYS[key] for key in request.param},
    )


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    """The policies do not matter here, so it hardly solves."""
    with Server(tmp_path_factory.mktemp("one-way"), solve_time_limit=0.01).start() as server:
        yield server.http


def readings(seed, document, clock, form=None):
    """A twin's observations over a few steps, with gaps and missing readings."""
    rng, made, now = np.random.default_rng(seed), [], 0
    gaps = {"step": [1, 1, 2, 3], "time": [1, 1, 0.25, 1.25, 2, 2.75], "rows": [1]}[clock]
    spent = 0
    while (spent := spent + np.ceil(gap := gaps[rng.integers(len(gaps))])) <= MAX_STEPS:
        now += gap
        forms = {
            "label": rng.choice(["Healthy", "Worn", None], p=[0.4, 0.4, 0.2]),
            "likelihoods": rng.random(2).tolist(),
            "features": [None if rng.random() < 0.2 else x for x in rng.normal(1, 1, 2).tolist()],
        }
        usable = ["label"] * 3 + ["likelihoods"] + ["features"] * 4 * ("emissions" in document)
        chosen = form or str(rng.choice(usable))
        when = {"time": 1e9 + now * document["dt"]} if clock == "time" else {"step": now}
        action = str(rng.choice(["Wait", "Replace"], p=[0.4, 0.6]))
        made.append(when | {chosen: forms[chosen], "applied_action": action})
    return made


def fleet(document):
    return [readings(seed, document, ("step", "time")[seed % 2]) for seed in range(TWINS)]


def summed(model, sent):
    paths = Paths(model)
    return pytest.approx(np.array([paths.see(each) for each in sent]), abs=1e-9)


def test_the_library(document):
    model = twinmend.load_model(document)
    for sent in fleet(document):
        tracker, beliefs = twinmend.Tracker(model), []
        for last, each in itertools.pairwise([None, *sent]):
            given = {k: v for k, v in each.items() if k not in ("step", "applied_action")}
            steps = each["step"] - last["step"] if last and "step" in each else 1
            beliefs.append(tracker.update(each["applied_action"], **given, steps=steps))
        assert np.array(beliefs) == summed(model, sent)


@pytest.mark.parametrize("form", ["label", "features"])
def test_a_models_own_update_takes_a_whole_action_at_a_time(document, form):
    model = twinmend.load_model(
        document | {"emissions": EMISSIONS} if form == "features" else document
    )
    for seed in range(10):
        paths, current, previous = Paths(model), model.initial_belief, None
        steps = itertools.count(1)
        for each in readings(seed, document, "rows", form)[:5]:
            action = each["applied_action"]
            if action == "Replace" and model.durations:  # its first step, in which nothing counts
                paths.see(
                    {"step": next(steps), "applied_action": action, form: previous or [None] * 2}
                )
            current = model.update(current, action, **{form: each[form]}, previous=previous)
            assert current == pytest.approx(paths.see(each | {"step": next(steps)}), abs=1e-9)
            previous = each[form]


@pytest.mark.parametrize("form", ["label", "features"])
def test_a_replay(document, form, tmp_path):
    model = twinmend.load_model(
        document | {"emissions": EMISSIONS} if form == "features" else document
    )
    runs = [readings(seed, document, "rows", form) for seed in range(10)]
    header = ["heat", "noise"] if form == "features" else ["label"]
    rows = [
        [number, each["applied_action"], *("" if x is None else x for x in np.ravel(each[form]))]
        for number, sent in enumerate(runs)
        for each in sent
    ]
    log = write_csv(tmp_path / "log.csv", ["run", "done", *header], rows)
    columns = {"label": "label"} if form == "label" else {}
    replayed = twinmend.replay(
        twinmend.solve(model, "qmdp"), log, episode="run", action="done", **columns
    )
    beliefs = np.array([list(each.belief.values()) for each in replayed.advice])
    for part, sent in zip(np.split(beliefs, len(runs)), runs, strict=True):
        assert part == summed(model, sent)


def test_live_twins_and_what_is_learned_from_them(http, document, name):
    model, twins = twinmend.load_model(put_model(http, name, document)["document"]), fleet(document)
    named = [
        [each | {"twin": f"{name}-{n}", "model": name} for each in sent]
        for n, sent in enumerate(twins)
    ]
    # Most post together, one reading at a time. The others post all of theirs in one batch.
    batches = [*itertools.zip_longest(*named[8:]), itertools.chain(*named[:8])]
    decided = {}
    for observations in batches:
        for decision in batch(http, list(filter(None, observations))):
            decided.setdefault(decision["twin"], []).append(belief(decision))
    for number, sent in enumerate(twins):
        assert np.array(decided[f"{name}-{number}"]) == summed(model, sent)

    chances = np.linspace(0.005, 0.995, 100)
    transitions = np.tile(model.transitions, (len(chances), 1, 1, 1))
    transitions[:, 1, 1] = np.outer(1 - chances, [0.1, 0.9]) + np.outer(chances, [1, 0])
    posterior = chances ** (4 * 0.6) * (1 - chances) ** (4 * 0.4)
    for sent in twins:
        paths = Paths(model, transitions)
        for each in sent:
            paths.see(each)
        posterior *= paths.weights.sum(axis=1) / paths.weights.sum()
    learned = result(http, "learn", model=name)
    assert learned["steps"] == sum(map(len, twins))
    mean = chances @ posterior / posterior.sum()
    assert learned["repairs"]["Replace"]["Worn"]["value"] == pytest.approx(mean, abs=2e-4)
