"""Bringing a store up to this release's schema, and refusing one that is not ours to change."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect, text

from twinmend import __version__
from twinmend_service.errors import StartupError

_SCRIPTS = Path(__file__).with_name("migrations")


def needs_upgrade(connection: Connection, where: str) -> bool:
    """Look at a store without changing it. Raise if this release must leave it alone."""
    scripts = ScriptDirectory(_SCRIPTS)
    found = MigrationContext.configure(connection).get_current_revision()
    if found is None:
        if set(inspect(connection).get_table_names()) - {"alembic_version"}:
            raise StartupError(f"{where} holds another program's tables; it was not changed")
    elif found not in {script.revision for script in scripts.walk_revisions()}:
        raise StartupError(
            f"{where} was written by a newer release of twinmend (schema {found!r}) than "
            f"this one ({__version__}); it was not changed. Upgrade twinmend to open it"
        )
    return found != scripts.get_current_head()


def upgrade(connection: Connection, target: str = "head") -> None:
    """Run the missing migrations, within the caller's transaction."""
    if not connection.in_transaction():
        connection.begin()  # or Alembic would commit after each migration
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_SCRIPTS).replace("%", "%%"))
    command.upgrade(config, target)


def revision(connection: Connection) -> str:
    return str(connection.scalar(text("SELECT version_num FROM alembic_version")))


def touch(connection: Connection) -> None:
    """Write without changing anything, to see whether writing works."""
    found = {"found": revision(connection)}
    connection.execute(text("DELETE FROM alembic_version"))
    connection.execute(text("INSERT INTO alembic_version VALUES (:found)"), found)
