"""A command takes its options from the core's verb, where they are defined."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import typer

from twinmend import fields
from twinmend.options import Option, options_of

_Command = Callable[..., None]
_NAMES, _NUMBERS = Sequence[str], Sequence[float] | None


def with_options_of(verb: Callable[..., Any]) -> Callable[[_Command], _Command]:
    """The command gets those that have a value as its `**options`."""
    options = list(options_of(verb))

    def extended(command: _Command) -> _Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            for each, _ in options:
                if (value := given.pop(each.name)) is not None:
                    given[each.name] = _read(each, value)
            command(**given)

        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*own, *(_as_flag(*each) for each in options)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return extended


def _as_flag(parameter: inspect.Parameter, option: Option) -> inspect.Parameter:
    kind, default, help = parameter.annotation, parameter.default, option.help
    if kind in (_NAMES, _NUMBERS):
        kind, default, help = list[str] | None, None, f"{help} Separate them by commas."
    elif option.choices:
        kind = Literal[tuple(option.choices)]
    metavar, panel = ("COL", "Columns") if option.column else (None, None)
    names = [f"--{parameter.name.replace('_', '-')}"] if kind is bool and not default else []
    flag = typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)
    return inspect.Parameter(
        parameter.name, parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, flag]
    )


def _read(parameter: inspect.Parameter, value: Any) -> Any:
    """A name that has a comma in it can be given by repeating the option."""
    if parameter.annotation not in (_NAMES, _NUMBERS):
        return value
    parts = value[0].split(",") if len(value) == 1 else value
    if parameter.annotation == _NUMBERS:
        return [fields.number(part, f"--{parameter.name}") for part in parts]
    return [part.strip() for part in parts if part.strip()]
