"""`twinmend serve`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from twinmend_service.errors import StartupError
from twinmend_service.settings import Settings


def serve(
    host: Annotated[str | None, typer.Option(show_default="127.0.0.1", help="Address.")] = None,
    port: Annotated[int | None, typer.Option(show_default="8000", help="0 takes any.")] = None,
    data_dir: Annotated[
        Path | None, typer.Option(show_default="your data folder", help="Holds the store.")
    ] = None,
    models_dir: Annotated[Path | None, typer.Option(help="Model files to load at start.")] = None,
) -> None:
    """Run the service. Every setting is also a TWINMEND_* variable."""
    from twinmend_service.api import server  # slow to import, and no other command needs it

    settings = read_settings(host=host, port=port, data_dir=data_dir, models_dir=models_dir)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("twinmend_service").setLevel(logging.INFO)
    server.serve(settings)


def read_settings(**flags: Any) -> Settings:
    """Read the environment, overridden by the flags that were given."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = (
            f"{_source(str(fault['loc'][0]), flags)}: {fault['msg']}" for fault in error.errors()
        )
        raise StartupError("; ".join(faults)) from None


def _source(name: str, flags: dict[str, Any]) -> str:
    given = flags.get(name) is not None
    return f"--{name.replace('_', '-')}" if given else f"TWINMEND_{name.upper()}"
