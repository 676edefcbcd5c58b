"""`twinmend backup` and `twinmend copy-store`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from twinmend_service.cli.running import check_writable
from twinmend_service.cli.serve import DataDir
from twinmend_service.errors import StartupError
from twinmend_service.settings import Settings, read_settings


def _existing(settings: Settings) -> Path:
    from twinmend_service.storage.opening import sqlite_path

    path = sqlite_path(settings)
    if path is None:
        raise StartupError("the store is PostgreSQL; use its own tools, such as pg_dump")
    if not path.is_file():
        raise StartupError(f"there is no store at {path}; give its --data-dir")
    return path


def backup(
    target: Annotated[Path, typer.Argument(dir_okay=False, help="A new file.")],
    data_dir: DataDir = None,
) -> None:
    """Copy the SQLite store to a file, while the service runs."""
    from twinmend_service.storage.transfer import back_up

    check_writable(target)
    back_up(_existing(read_settings(data_dir=data_dir)), target)
    print(f"Wrote {target}. To restore it, make it the only twinmend.db* file of a data folder.")


def copy_store(
    url: Annotated[
        str, typer.Argument(envvar="TWINMEND_DATABASE_URL", help="An empty PostgreSQL database.")
    ],
    data_dir: DataDir = None,
) -> None:
    """Copy the SQLite store into PostgreSQL. Stop the service first."""
    from twinmend_service.storage import transfer
    from twinmend_service.storage.opening import open_database, sqlite_path

    target = read_settings(data_dir=data_dir, database_url=url)
    if sqlite_path(target) is not None:
        raise StartupError("the target must be a postgresql:// URL")
    source = target.model_copy(update={"database_url": None})
    _existing(source)
    with closing(open_database(source)) as old, closing(open_database(target)) as new:
        counts = transfer.copy_store(old, new)
    print(f"Copied {counts['models']:,} model(s) and {counts['twins']:,} twin(s) to {new.where}")
