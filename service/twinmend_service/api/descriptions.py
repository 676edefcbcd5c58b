"""The descriptions of the fields of answers, for OpenAPI.

A field's is the docstring beneath it. Pydantic reads those only in a class that asks for it, and
not in its bases.
"""

import ast
import inspect
import itertools
from collections.abc import Iterable
from dataclasses import is_dataclass
from typing import Any, get_args, get_type_hints

from typing_extensions import is_typeddict

from twinmend.analysis.measures import Measures, Simulation
from twinmend.analysis.solution import Solution
from twinmend_service.twins.views import Decision

_EVERYWHERE = {
    "id": "Identifies it in routes and requests.",
    "belief": "The probability of each state.",
    "created_at": "When it was first stored.",
    "idle_action": "The action that does nothing.",
    "in_costs": "True if values are costs, so that lower is better.",
    "seed": "The same seed gives the same result.",
    "warnings": "What to know before you trust it.",
}
_BORROWED = {  # from a class whose fields of the same name mean the same
    "Answer": Decision,
    "TwinState": Decision,
    "StoredPolicy": Solution,
    "Sweep": Simulation,
    "Score": Measures,
}


def describe(schemas: dict[str, Any], answers: Iterable[Any]) -> None:
    """Fill in what the schemas of these types, and of the types within them, leave undescribed."""
    for name, kind in _classes(answers, {}).items():
        known = _EVERYWHERE | _docstrings(_BORROWED.get(name)) | _docstrings(kind)
        for field, schema in schemas.get(name, {}).get("properties", {}).items():
            if field in known:
                schema.setdefault("description", known[field])


def _classes(kinds: Iterable[Any], found: dict[str, Any]) -> dict[str, Any]:
    for kind in kinds:
        if _has_fields(kind) and found.get(kind.__name__) is not kind:
            found[kind.__name__] = kind
            _classes(get_type_hints(kind).values(), found)
        _classes(get_args(kind), found)
    return found


def _has_fields(kind: Any) -> bool:
    return isinstance(kind, type) and (is_dataclass(kind) or is_typeddict(kind))


def _docstrings(kind: Any) -> dict[str, str]:
    if not _has_fields(kind):
        return {}
    found: dict[str, str] = {}
    for base in getattr(kind, "__orig_bases__", kind.__bases__):
        found |= _docstrings(base)
    definition: Any = ast.parse(inspect.getsource(kind)).body[0]
    for pair in itertools.pairwise(definition.body):
        match pair:
            case ast.AnnAssign(ast.Name(field)), ast.Expr(ast.Constant(str(text))):
                found[field] = inspect.cleandoc(text)
    return found
