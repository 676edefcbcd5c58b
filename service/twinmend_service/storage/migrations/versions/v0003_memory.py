"""A twin's memory beside its belief. A twin without one has it in its last record."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("twins", sa.Column("memory", sa.LargeBinary))
