import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.models import public_file, pump, random_document
from twinmend import ModelError, load_model, save_model
from twinmend.model.loading import read_model

HEADER = """discount: 0.9
values: reward
states: new used worn
actions: run fix
observations: quiet loud
"""
BODY = "T: * identity\nO: * uniform\n"


def read(text):
    return read_model(text.encode(), "pomdp")


def test_later_lines_override_earlier_ones_by_name_index_or_wildcard():
    model = read(
        HEADER + "start: used\n" + BODY + "T: run : new\n.5 0.25 25e-2\nT:0:1:1 0 T:0:1:2 1.\n"
        "T: fix : * reset  # to the start\nT: fix : new uniform\n"
        "O: fix\n1 0\n0 1\n0 1\nO: * : worn : * 0.5"
    )
    assert model.transitions[0].tolist() == [[0.5, 0.25, 0.25], [0, 0, 1], [0, 0, 1]]
    assert model.transitions[1] == pytest.approx(np.array([[1 / 3] * 3, [0, 1, 0], [0, 1, 0]]))
    assert model.confusion[:, :, 0].tolist() == [[0.5, 0.5, 0.5], [1, 0, 0.5]]


@pytest.mark.parametrize(
    ("start", "belief"),
    [
        ("", [1, 1, 1]),
        ("start: uniform", [1, 1, 1]),
        ("start:\n0.333 0.333\n0.333", [1, 1, 1]),
        ("start: 0 1 0", [0, 1, 0]),
        ("start: 2", [0, 0, 1]),
        ("start: worn", [0, 0, 1]),
        ("start: new worn", [1, 0, 1]),
        ("start include: 0 used", [1, 1, 0]),
        ("start exclude : new", [0, 1, 1]),
    ],
)
def test_every_form_of_start(start, belief):
    assert read(f"{HEADER}{start}\n{BODY}").initial_belief == pytest.approx(belief / np.sum(belief))


@given(st.integers(0, 999))
def test_rewards_by_next_state_and_observation_are_averaged(seed):
    rng = np.random.default_rng(seed)
    moves, labels = rng.dirichlet(np.ones(3), (2, 3)), rng.dirichlet(np.ones(2), (2, 3))
    text, table = HEADER, np.zeros((2, 3, 3, 2))
    for action in range(2):
        text += f"T: {action} {' '.join(map(str, moves[action].ravel()))}\n"
        text += f"O: {action} {' '.join(map(str, labels[action].ravel()))}\n"
    for _ in range(6):
        places = [rng.integers(-1, size) for size in table.shape[: rng.integers(2, 5)]]
        values = rng.integers(-9, 9, table.shape[len(places) :])
        table[tuple(slice(None) if place < 0 else place for place in places)] = values
        where = " : ".join("*" if place < 0 else str(place) for place in places)
        text += f"R: {where} {' '.join(map(str, values.ravel()))}\n"
    assert read(text).rewards == pytest.approx(np.einsum("ast,atz,astz->as", moves, labels, table))


def test_costs_stay_costs_and_real_spellings_are_read():
    text = (
        HEADER.replace("reward", "costs") + BODY + "R : fix : * : * : * - 2\nR: run:worn:*:* +1e1"
    )
    saved = b"# caf\xe9\r\n" + text.replace("\n", "\r\n").encode()
    for data in (saved, text.encode("utf-8-sig"), text.encode("utf-16")):
        model = read_model(data)
        assert model.in_costs
        assert model.reported(model.rewards).tolist() == [[0, 0, 10], [-2, -2, -2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + BODY + "T: run : used\n0.5 0.6 0", "line 9: the row `T: run : used` sums to 1.1"),
        (HEADER + "T: run identity", "no line gives the row `T: fix : new`"),
        (HEADER + BODY + "T: rum identity", "line 8: unknown action 'rum'; did you mean 'run'?"),
        (HEADER + BODY + "T: 2 identity", "line 8: no action 2: they count from 0 to 1"),
        (HEADER + "T: run : new 1 0\nO: * uniform", "line 7: expected 3 numbers, got 'O'"),
        (HEADER + "T: run : new 1 0 0 0", "line 6: one number too many"),
        (HEADER + "T: run : new : new -0.5", "line 6: a probability is between 0 and 1"),
        (HEADER + "T: run : new 0,5", "write decimals with a point"),
        (HEADER + "start: 0.5 0.1 0.1", "line 6: start: sums to 0.7"),
        (HEADER + BODY + "R: run : * : * : * 1e999", "line 8: expected a number"),
        (HEADER + "states: 4", "line 6: `states:` appears twice"),
        ("states: 2\nT: * identity", "line 2: `actions:` must come before this"),
        ("states: a b\nactons: 2", "line 2: unknown heading 'actons'"),
        ("states: 100000000000\nactions: 2", "line 1: 100,000,000,000 states"),
        ("states: 1\nactions: 1\nobservations: 9000000", "line 3: "),
        ("states: 1500 actions: 4 observations: 2\n" + "T: * uniform\n" * 99, "wildcards"),
        (HEADER.replace("0.9", "1") + BODY, "--discount"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_is_refused_with_its_line(text, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        read(text)


WORDS = (HEADER + "start: .2 .3 .5\n" + BODY + "T: fix : 1 reset\nR: run : new : * 1 2").split()
EDITS = st.sampled_from([*WORDS, "", ":", "-", "7", "1e400", "nan", "include", "#", "\n", "٣"])


@settings(max_examples=600)
@given(st.dictionaries(st.integers(0, len(WORDS) - 1), EDITS | st.text(max_size=3), max_size=3))
def test_a_mangled_file_gives_a_sound_model_or_a_model_error(edits):
    try:
        model = read(" ".join(edits.get(position, word) for position, word in enumerate(WORDS)))
    except ModelError:
        return
    assert model.transitions.sum(axis=2) == pytest.approx(1)
    assert model.confusion.sum(axis=2) == pytest.approx(1)
    assert np.isfinite(model.rewards).all()


@pytest.mark.parametrize("ending", ["pomdp", "yaml", "json"])
@pytest.mark.parametrize(
    "document",
    [
        pump(nominal_state="Worn", dt=0.5, rewards=None, costs=[[1e-9, 1], [2, 3]]),
        random_document(0, states=15) | {"actions": ["do it # now", "1e3"], "labels": ["T", "é"]},
    ],
    ids=["costs", "odd names"],
)
def test_a_saved_model_loads_as_the_same(tmp_path, ending, document):
    model = load_model(document)
    save_model(model, tmp_path / f"m.{ending}")
    assert load_model(tmp_path / f"m.{ending}").fingerprint == model.fingerprint


def test_what_the_format_cannot_express_is_not_dropped_in_silence(tmp_path):
    with pytest.raises(ModelError, match="cannot express `durations`"):
        save_model(load_model(pump(durations={"Replace": 2})), tmp_path / "m.pomdp")


def test_the_public_files(arx):
    case_study = load_model(public_file("models", "arx_twin.pomdp"))
    assert case_study.transitions == pytest.approx(arx.transitions, abs=1e-12)
    assert np.array_equal(case_study.rewards, arx.rewards)
    assert load_model(public_file("models", "ejs4.pomdp"), horizon=3).discount == 1
    with pytest.raises(ModelError, match=r"line 22: .* sums to 1\.1"):
        load_model(public_file("models", "ejs7.pomdp"))
