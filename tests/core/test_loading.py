import codecs
import json

import pytest

from tests.support.models import PUMP_FILE, pump
from twinmend import ModelError, load_model
from twinmend.model.loading import read_model

YAML = PUMP_FILE.read_text()


@pytest.mark.parametrize("text", [YAML, json.dumps(pump(), indent="\t")], ids=["yaml", "json"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode() + b"\x1a",
        lambda text: f"\n\n{text}\n\n".encode(),
        lambda text: f"```\n{text}\n```\n".encode(),
        lambda text: text.replace(": ", ":\xa0").encode(),
        lambda text: text.replace("A pump", "👩\u200d🔧 A pump").encode(),
        lambda text: text.replace("0.1", "1e-1").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(text, save):
    assert read_model(save(text)).fingerprint == load_model(pump()).fingerprint


@pytest.mark.parametrize("names", [("On", "Off"), ("yes", "no"), ("1", "2"), ("01", "2024-01-01")])
def test_yaml_names_stay_as_written(names):
    text = YAML.replace("Healthy", names[0]).replace("Worn", names[1])
    assert read_model(text.encode()).states == names


def test_anchors_and_merges_are_followed():
    text = YAML.replace("Wait: [1, -1]", "Wait: &w {Healthy: 1, Worn: -1}")
    model = read_model(text.replace("[-2, -2]", "{<<: *w, Healthy: -2}").encode())
    assert model.rewards.tolist() == [[1, -1], [-2, -1]]


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"- 1", "a model is a mapping"),
        (YAML.encode() + b"discount: 0.5", "line 16: the key 'discount' appears twice"),
        (b'{"dt": 1, "dt": 2}', "the key 'dt' appears twice"),
        (b'{"dt": 1,\n oops}', "line 2, column 2: not valid JSON"),
        (b"baseline:\n\tWorn: 1", "line 2: not valid YAML .* not tabs"),
        (b"dt: 1\n---\ndt: 2", "line 2: a second document"),
        ("dt: 1\nstates: [Usé]".encode("cp1252"), "line 2: .* save the file as UTF-8"),
        (BOMB.encode(), "aliases expand to more than 1,000,000 values"),
        (b"a: &a " + b"0" * 20_000 + b"\nb: [" + b"*a," * 1000 + b"]", "aliases expand"),
        (b"a: &a [*a]", "no anchor"),
        (b"a: " + b"[" * 100_000, "nest"),
        (b"a: " + b"[" * 20 + b"]" * 20, "nested more than 16"),
        (b'{"a": ' + b"[" * 100_000, "nested more than"),
        (b'{"dt": ' + b"9" * 5000 + b"}", "too many digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_is_refused_with_the_cause(data, message):
    with pytest.raises(ModelError, match=message):
        read_model(data)


def test_an_error_names_the_file(tmp_path):
    with pytest.raises(ModelError, match=r"absent\.yaml: cannot be read"):
        load_model(tmp_path / "absent.yaml")
