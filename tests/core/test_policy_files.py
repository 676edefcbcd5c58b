import json

import numpy as np
import pytest

from tests.support.models import pump
from twinmend import InputError, load_model, load_policy, save_policy, solve, train
from twinmend.policies.files import read_policy, write_policy
from twinmend.policies.serialise import policy_id

BELIEFS = np.random.default_rng(0).dirichlet(np.ones(4), 200)


@pytest.mark.parametrize("kind", ["auto", "value_iteration", "q_learning", "reinforce"])
def test_json_gives_back_the_same_policy(arx, arx_policy, tmp_path, kind):
    if kind == "auto":
        policy = arx_policy
    else:
        policy = solve(arx, kind) if kind == "value_iteration" else train(arx, kind, episodes=20)
    save_policy(policy, tmp_path / "p.json")
    loaded = load_policy(tmp_path / "p.json", arx)
    assert (policy_id(loaded), loaded.lower) == (policy_id(policy), policy.lower)
    assert np.array_equal(loaded.choose(BELIEFS).actions, policy.choose(BELIEFS).actions)


@pytest.mark.parametrize("solver", ["auto", "pbvi", "qmdp"])
def test_alpha_gives_back_the_same_vectors_but_no_bounds(arx, arx_policy, solver):
    policy = arx_policy if solver == "auto" else solve(arx, solver)
    loaded = read_policy(write_policy(policy, "alpha").replace("\n", "\r\n").encode("utf-16"), arx)
    assert np.array_equal(loaded.alpha_vectors, policy.alpha_vectors)
    assert np.array_equal(loaded.alpha_actions, policy.alpha_actions)
    assert loaded.lower is None


def test_an_edited_policy_loses_its_bounds(arx, arx_policy):
    data = json.loads(write_policy(arx_policy, "json")) | {"lower": 99.0}
    assert read_policy(json.dumps(data).encode(), arx).lower is None


@pytest.mark.parametrize("format", ["json", "alpha"])
@pytest.mark.parametrize(
    "other",
    [
        "arx-twin",
        pump(discount=0.5),
        pump(rewards={"Wait": [-1, 1], "Replace": [-2, -2]}),
        pump(rewards={"Wait": [30, 28], "Replace": [27, 27]}),
    ],
)
def test_a_policy_for_another_model_is_refused(format, other):
    content = write_policy(solve(load_model(pump())), format).encode()
    with pytest.raises(InputError, match=r"another|4 states"):
        read_policy(content, load_model(other))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no vectors"),
        ("0\n1 2\n\n2\n1 2", "line 4, action: 2 is above 1"),
        ("0\n1 x", "line 2: expected a finite number"),
        ("0\n1 2\n1", "line 3: the last action has no values"),
        ("[]", "not a policy"),
        ({"format": 2}, "format 2"),
        ({"alpha_actions": [0, 7]}, "alpha_actions"),
        ({"alpha_vectors": [[1, 2], [3]]}, "alpha_vectors: expected 2 by 2"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(content, message):
    model = load_model(pump())
    if isinstance(content, dict):
        content = json.dumps(json.loads(write_policy(solve(model, "qmdp"), "json")) | content)
    with pytest.raises(InputError, match=message):
        read_policy(content.encode(), model)
