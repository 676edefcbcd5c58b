import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.models import pump, random_document
from twinmend import ModelError, load_model
from twinmend.model.document import KEYS


def test_a_repair_moves_its_share_of_the_row_to_the_nominal_state():
    wait, replace = load_model(pump()).transitions
    assert wait.tolist() == [[0.9, 0.1], [0, 1]]
    assert replace == pytest.approx(np.array([[0.9, 0.1], [0.9, 0.1]]))


def test_a_disruption_moves_its_share_of_the_nominal_row_to_a_fault():
    wait, replace = load_model(pump(disruptions={"Replace": {"Worn": 0.2}})).transitions
    assert wait.tolist() == [[0.9, 0.1], [0, 1]]
    assert replace == pytest.approx(np.array([[0.72, 0.28], [0.9, 0.1]]))


def test_defaults_are_the_first_state_and_action_and_one_second():
    model = load_model(pump())
    assert (model.nominal_state, model.idle_action, model.dt) == ("Healthy", "Wait", 1)
    assert model.labels == model.states
    assert model.initial_belief.tolist() == [1, 0]


def test_the_nominal_state_need_not_be_the_first():
    model = load_model(pump(nominal_state="Worn", repairs={"Replace": {"Healthy": 0.5}}))
    assert model.initial_belief.tolist() == [0, 1]
    assert model.transitions[1, 0] == pytest.approx([0.45, 0.55])


@pytest.mark.parametrize(
    "changes",
    [
        {"baseline": [[0.9, 0.1], [0, 1]]},
        {"baseline": np.array([[0.9, 0.1], [0, 1]])},
        {"baseline": {"worn": [0, "1"], "Healthy": {"Worn": 0.1, "Healthy": 0.9}}},
        {"confusion": None, "confusion_counts": [[80, 20], [3, 7]]},
        {"confusion": {action: [[0.8, 0.2], [0.3, 0.7]] for action in ("Wait", "Replace")}},
        {"confusion": {"Healthy": {"Healthy": [0.8], "Worn": [0.2]}, "Worn": [0.3, 0.7]}},
        {"discount": [0.95], "nominal_state": ["Healthy"]},
        {
            "baseline": None,
            "repairs": None,
            "transitions": {"Wait": [[0.9, 0.1], [0, 1]], "Replace": [[0.9, 0.1], [0.9, 0.1]]},
        },
    ],
)
def test_other_spellings_give_the_same_model(changes):
    assert load_model(pump(**changes)).fingerprint == load_model(pump()).fingerprint


def test_the_fingerprint_follows_the_numbers_and_is_stable_across_releases():
    assert load_model(pump()).fingerprint == "70d4b902ea1af8aa866ef41553b094ee"
    assert load_model(pump(discount=0.9)).fingerprint != load_model(pump()).fingerprint


def test_axes_may_all_differ_in_length():
    model = load_model(random_document(0, states=7, actions=3, labels=5))
    assert (model.transitions.shape, model.confusion.shape) == ((3, 7, 7), (3, 7, 5))


@pytest.mark.parametrize(("first", "warned"), [(0.800009, False), (0.8001, True), (0.795, True)])
def test_a_rounded_row_is_normalised(first, warned):
    model = load_model(pump(confusion=[[first, 0.2], [0.3, 0.7]]))
    assert model.confusion.sum(axis=2) == pytest.approx(1, abs=1e-15)
    assert any("confusion, row 'Healthy'" in warning for warning in model.warnings) == warned


def test_an_empty_value_takes_its_default_with_a_warning():
    assert load_model(pump() | {"dt": None}).warnings == ("dt: is empty, and was ignored",)


def test_the_built_in_model_needs_no_warning(arx):
    assert arx.warnings == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"confusion": [[0.8, 0.206], [0.3, 0.7]]}, "confusion, row 'Healthy': sums to 1.006"),
        ({"baseline": [[0.9, 0], [0.1, 1]]}, "its columns do, so transpose it"),
        ({"baseline": [[90, 10], [0, 100]]}, "not percentages"),
        ({"confusion": [[8, 2], [3, 7]]}, "confusion_counts"),
        ({"baseline": [[1.1, -0.1], [0, 1]]}, "row 'Healthy', state 'Worn': -0.1 is below 0"),
        ({"baseline": [[0.9, 0.1]]}, "baseline: expected 2 entries, one for each state, got 1"),
        ({"baseline": {"Healthy": [0.9, 0.1]}}, "baseline, row 'Worn': sums to 0"),
        ({"repairs": {"Replace": {"Worn": 1.5}}}, "row 'Replace', state 'Worn': 1.5 is above 1"),
        ({"repairs": {"Replase": {}}}, "unknown action 'Replase'; did you mean 'Replace'?"),
        ({"repairs": {"Replace": {}, "replace": {}}}, "action 'Replace' appears twice"),
        ({"rewards": {"Wait": [1, float("nan")]}}, "expected a finite number, got nan"),
        ({"rewards": {"Wait": [1, True]}}, "expected a finite number, got True"),
        ({"discount": "0,95"}, "write decimals with a point"),
        ({"discount": 1.5}, "discount: must be at least 0 and below 1"),
        ({"discount": 1}, "with --discount (?discount= over HTTP)"),
        ({"discount": None}, "with --horizon"),
        ({"disruptions": {"Replace": {"Healthy": 0.1}}}, "the nominal state, not a fault"),
        ({"durations": {"Replace": 0}}, "durations, action 'Replace': 0 is below"),
        ({"durations": {"Replace": {"fixd": 2}}}, "did you mean 'fixed'"),
        ({"durations": {"Replace": {"empirical": []}}}, "a list of measured seconds"),
        ({"discont": 0.9}, "unknown key 'discont'; did you mean 'discount'?"),
        ({"dt": 0}, "dt: must be between"),
        ({"states": None}, "states: required"),
        ({"states": ["A", "A"]}, "states: 'A' appears twice"),
        ({"states": ["A\nB", "C"]}, "printable"),
        ({"costs": {}}, "`rewards` or `costs`, not both"),
        ({"confusion": None}, "`confusion` or `confusion_counts`, but neither"),
        ({"confusion": None, "confusion_counts": [[1, 1], [0, 0]]}, "every count is 0"),
        ({"baseline": None, "transitions": {}}, "repairs: goes with `baseline`"),
        ({"baseline": None, "repairs": None, "transitions": {}}, "action 'Wait' has no matrix"),
        ({"initial_belief": {"Worn": 0.5}}, "initial_belief: sums to 0.5"),
        ({"states": [f"s{i}" for i in range(5000)]}, "the limit is 10,000,000"),
    ],
)
def test_a_fault_is_refused_with_its_place_and_cause(changes, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        load_model(pump(**changes))


NAMES = st.sampled_from(["Healthy", "Worn", "Wait", "Replace"])
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | NAMES,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=6,
)


@pytest.mark.parametrize("key", KEYS)
@given(value=ANYTHING)
def test_any_value_gives_a_sound_model_or_a_model_error(key, value):
    try:
        model = load_model(pump() | {key: value})
    except ModelError:
        return
    assert model.transitions.sum(axis=2) == pytest.approx(1)
    assert model.confusion.sum(axis=2) == pytest.approx(1)
    assert np.isfinite(model.rewards).all()


def test_a_model_cannot_be_changed(arx):
    with pytest.raises(ValueError, match="read-only"):
        arx.transitions[0, 0, 0] = 1
