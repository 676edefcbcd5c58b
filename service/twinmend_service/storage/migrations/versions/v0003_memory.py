"""A twin's memory beside its belief, and history that can be searched by measured time.

Nothing is rewritten: until a twin's next reading, its memory is in its last record.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("twins", sa.Column("memory", sa.LargeBinary))
    op.add_column("history", sa.Column("last_time", sa.BigInteger))
    timed, columns = sa.text("last_time IS NOT NULL"), ["twin", "episode", "last_time", "last_step"]
    op.create_index(
        "ix_history_time", "history", columns, sqlite_where=timed, postgresql_where=timed
    )
