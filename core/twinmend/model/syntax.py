"""JSON and YAML text to plain data, refusing what would be misread in silence.

YAML goes through PyYAML's parser but not its loader. The loader follows YAML 1.1, where the
state `Off` is a boolean and `1e-3` a string; it also lets a repeated key replace the first,
and expands aliases without limit.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from twinmend.errors import InputError, shown

MAX_DEPTH = 16
MAX_ALIASED_VALUES = 1_000_000

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
FLOAT = re.compile(r"[-+]?(\.[0-9]+|(0|[1-9][0-9]*)(\.[0-9]*)?)([eE][-+]?[0-9]+)?$")
_NULLS = frozenset({"", "~", "null"})
_MERGE = "<<"


def parse_json(text: str, max_depth: int = MAX_DEPTH) -> Any:
    """Parse JSON, refusing repeated keys."""
    try:
        return _shallow(json.loads(text, object_pairs_hook=_without_repeats), max_depth)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}) "
            f"at {shown(text[error.pos : error.pos + 20])}"
        ) from None
    except RecursionError:
        raise InputError(f"nested more than {max_depth} levels deep") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has too many digits") from None


def _shallow(value: Any, max_depth: int) -> Any:
    level = [value]
    for _ in range(max_depth + 1):
        groups = [
            each.values() if isinstance(each, dict) else each
            for each in level
            if isinstance(each, list | dict)
        ]
        level = [item for group in groups for item in group]
    if level:
        raise InputError(f"nested more than {max_depth} levels deep")
    return value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key {shown(key)} appears twice")
        mapping[key] = value
    return mapping


def parse_yaml(
    text: str, max_depth: int = MAX_DEPTH, max_aliased_values: int = MAX_ALIASED_VALUES
) -> Any:
    """Parse one YAML document. Keys stay text, and values are numbers, null or text."""
    try:
        return _YamlReader(text, max_depth, max_aliased_values).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabbed = text.split("\n")[line : line + 1]
        hint = "; indent with spaces, not tabs" if re.match(r" *\t", "".join(tabbed)) else ""
        if "\n" not in text.strip() and len(text) > 100:
            hint = "; it has no line breaks, which curl keeps only with --data-binary"
        raise InputError(f"line {line + 1}: not valid YAML ({error.problem}){hint}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML ({str(error).splitlines()[0]})") from None


class _YamlReader:
    def __init__(self, text: str, max_depth: int, max_aliased_values: int) -> None:
        self._max_depth = max_depth
        self._events: Iterator[Any] = yaml.parse(text, Loader=_PARSER)
        self._anchors: dict[str, tuple[Any, int]] = {}  # each value, and how many it holds
        self._values = 0
        self._aliased = 0
        self._max_aliased = max_aliased_values

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                content = self._value(next(self._events), depth=0)
                if found is not None and content is not None:
                    raise _fault(event, "a second document begins; a file holds one")
                found = content if found is None else found
        return found

    def _value(self, event: Any, depth: int) -> Any:
        if depth > self._max_depth:
            raise _fault(event, f"nested more than {self._max_depth} levels deep")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._values
        self._values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            self._values += len(event.value) // 16  # a long text counts as many
            value = event.value if event.style else _plain(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _fault(event, f"the alias {shown(event.anchor)} has no anchor before it")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > self._max_aliased:
            raise _fault(event, f"aliases expand to more than {self._max_aliased:,} values")
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._children():
            name = self._value(event, depth + 1)
            if isinstance(name, list | dict):
                raise _fault(event, "a key must be a name")
            key = event.value if isinstance(event, yaml.ScalarEvent) else str(name)
            if key in mapping:
                raise _fault(event, f"the key {shown(key)} appears twice")
            mapping[key] = self._value(next(self._events), depth + 1)
            if key == _MERGE and not all(isinstance(part, dict) for part in _listed(mapping[key])):
                raise _fault(event, "only mappings can be merged with <<")
        for merged in _listed(mapping.pop(_MERGE, [])):
            mapping = merged | mapping
        return mapping


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _plain(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if FLOAT.fullmatch(text):
        return float(text)
    return None if text in _NULLS else text


def _fault(event: Any, cause: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {cause}")
