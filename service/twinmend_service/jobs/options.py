"""A job's request takes its options from the core's verb, where they are defined."""

from collections.abc import Callable, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import Field, create_model

from twinmend.fields import MAX_NAME_LENGTH
from twinmend.options import Option, Seed, options_of
from twinmend_service.jobs.task import JobRequest
from twinmend_service.wire import MAX_INTEGER

_Request = TypeVar("_Request", bound=JobRequest)

_MAX_ITEMS = 200


def with_options_of(verb: Callable[..., Any]) -> Callable[[type[_Request]], type[_Request]]:
    def seeded(seed: Seed = 0) -> None:
        """Every job takes a seed, whether or not it draws numbers."""

    def extended(request: type[_Request]) -> type[_Request]:
        fields: dict[str, Any] = {}
        for parameter, option in (*options_of(seeded), *options_of(verb)):
            default = {parameter.empty: ..., (): []}.get(parameter.default, parameter.default)
            described = Field(default, description=option.help)
            fields[parameter.name] = _checked(parameter.annotation, option), described
        made = create_model(request.__name__, __base__=request, __doc__=request.__doc__, **fields)
        made.verb = staticmethod(verb)
        return made

    return extended


def _checked(kind: Any, option: Option) -> Any:
    """Return the type that a request may give for an option, with its limits."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType) and parts[-1] is NoneType:
        return _checked(parts[0], option) | None
    if origin is Sequence:
        item: Any = _checked(str, option) if parts[0] is str else parts[0]
        return Annotated[
            list[item], Field(max_length=int(option.high or _MAX_ITEMS), fail_fast=True)
        ]
    if option.choices:
        return Literal[tuple(option.choices)]
    limits = {
        str: Field(min_length=1, max_length=MAX_NAME_LENGTH),
        int: Field(ge=1 if option.low is None else option.low, le=option.high or MAX_INTEGER),
        float: Field(gt=0 if option.low is None else None, ge=option.low, le=option.high),
    }
    return Annotated[kind, limits[kind]] if kind in limits else kind
