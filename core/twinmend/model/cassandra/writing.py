"""Writes a model as a `.pomdp` file that other solvers read."""

import json
import re
from collections.abc import Iterator

import numpy as np

from twinmend.arrays import Floats
from twinmend.errors import ModelError
from twinmend.model.cassandra.reading import EXTRAS
from twinmend.model.model import Model
from twinmend.names import Names

_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_RESERVED = re.compile(
    "discount|values|states|actions|observations|start|include|exclude|reward|cost|uniform|"
    "identity|reset|t|o|r",
    re.IGNORECASE,
)
_KEPT = ("description", "nominal_state", "idle_action", "dt", "horizon", "belief_floor")


def write_pomdp(model: Model) -> str:
    for key in model.extensions:
        if key not in _KEPT:
            raise ModelError(f"the .pomdp format cannot express `{key}`")
    axes = {"states": model.states, "actions": model.actions, "labels": model.labels}
    extras = {key: model.document[key] for key in _KEPT if key in model.document}
    extras |= {key: axis for key, axis in axes.items() if _words(axis) != list(axis)}
    states, actions, labels = map(_words, axes.values())
    lines = [f"{EXTRAS}{json.dumps(extras)}"] if extras else []
    lines += [f"discount: {_number(model.discount)}"]
    lines += [f"values: {'cost' if model.in_costs else 'reward'}"]
    for heading, words in (("states", states), ("actions", actions), ("observations", labels)):
        lines.append(f"{heading}: {len(words) if words[0] == '0' else ' '.join(words)}")
    lines += [f"start: {' '.join(map(_number, model.initial_belief))}", ""]
    lines += _entries("T: {} : {} : {} {}", model.transitions, actions, states, states)
    lines += _entries("O: {} : {} : {} {}", model.confusion, actions, states, labels)
    lines += _entries("R: {} : {} : * : * {}", model.reported(model.rewards), actions, states)
    return "\n".join(lines)


def _words(names: Names) -> list[str]:
    """The names if the format allows them all, and otherwise their indices."""
    if all(_IDENTIFIER.fullmatch(name) and not _RESERVED.fullmatch(name) for name in names):
        return list(names)
    return [str(index) for index in range(len(names))]


def _number(value: float) -> str:
    return np.format_float_positional(value, trim="0")  # older readers know no exponents


def _entries(line: str, array: Floats, *axes: list[str]) -> Iterator[str]:
    for place in zip(*np.nonzero(array), strict=True):
        words = (axis[index] for axis, index in zip(axes, place, strict=True))
        yield line.format(*words, _number(array[place]))
    yield ""
