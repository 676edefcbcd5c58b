"""The database that the settings name."""

import os
import re
from contextlib import suppress
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from twinmend_service.errors import StartupError
from twinmend_service.extras import require_extra
from twinmend_service.settings import Settings
from twinmend_service.storage.database import Database
from twinmend_service.storage.sqlite import FILE_NAME, Sqlite

_SEVERAL_HOSTS = re.compile(r"(postgres[\w+]*://(?:.*@)?+)([^/?@]*,[^/?@]*)([/?][^@]*)?")
_HOST = re.compile(r"^\[?(.*?)\]?(?::(\d+))?$")


def _parsed(text: str) -> URL:
    """SQLAlchemy takes libpq's `host:port,host:port` only as a query."""
    if not (found := _SEVERAL_HOSTS.fullmatch(text)):
        return make_url(text)
    hosts, ports = zip(*(_HOST.findall(each)[0] for each in found[2].split(",")), strict=True)
    url = make_url(found[1] + (found[3] or ""))
    usual = os.environ.get("PGPORT") or "5432"
    several = {"host": ",".join(hosts), "port": ",".join(port or usual for port in ports)}
    return url.set(query={"target_session_attrs": "read-write", **several, **url.query})


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.data_dir / FILE_NAME))
    with suppress(ArgumentError, ValueError):
        url = _parsed(settings.database_url.get_secret_value())
        on_disk = url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:")
        if on_disk or url.get_backend_name() in ("postgresql", "postgres"):
            return url
    raise StartupError("TWINMEND_DATABASE_URL must be postgresql://… or sqlite:///<file>")


def sqlite_path(settings: Settings) -> Path | None:
    url = _url(settings)
    return Path(str(url.database)).expanduser() if url.get_backend_name() == "sqlite" else None


def open_database(settings: Settings) -> Database:
    if (path := sqlite_path(settings)) is not None:
        return Sqlite(path, sync=settings.sync)
    require_extra("postgres", "a PostgreSQL database")
    from twinmend_service.storage.postgres import Postgres

    return Postgres(_url(settings))
