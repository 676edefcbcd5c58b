"""The store of an earlier release, to be migrated."""

import json
import zipfile

import sqlalchemy

from tests.release.stored import ARCHIVES
from tests.release.test_stored import within
from tests.support.api import ok
from twinmend_service.storage import migrate

ARCHIVE = ARCHIVES / "stored-0.1.0.zip"


def lay_released(path, url=None):
    """Write release 0.1's store to a SQLite file and, from there, to an empty PostgreSQL one."""
    with zipfile.ZipFile(ARCHIVE) as archive:
        path.write_bytes(archive.read("data/twinmend.db"))
    if url is None:
        return
    urls = f"sqlite:///{path}", url.replace("postgresql", "postgresql+psycopg")
    source, target = (
        sqlalchemy.create_engine(each, poolclass=sqlalchemy.NullPool) for each in urls
    )
    with source.connect() as reader, target.begin() as writer:
        migrate.upgrade(writer, "0002")
        (schema := sqlalchemy.MetaData()).reflect(
            writer, only=lambda name, _: "alembic" not in name
        )
        for table in schema.sorted_tables:
            if rows := reader.execute(table.select()).mappings().all():
                writer.execute(table.insert(), [*map(dict, rows)])
        for table, column in (("twins", "key"), ("jobs", "number")):
            writer.exec_driver_sql(f"ALTER SEQUENCE {table}_{column}_seq RESTART 1000")


def changed_answers(http):
    """Count the answers about its twins that are no longer those that the release gave."""
    with zipfile.ZipFile(ARCHIVE) as archive:
        answers = json.loads(archive.read("answers.json"))
    of_twins = {url: answer for url, answer in answers.items() if url.startswith("/v1/twins/")}
    assert of_twins
    return sum(within(answer, ok(http.get(url))) != answer for url, answer in of_twins.items())
