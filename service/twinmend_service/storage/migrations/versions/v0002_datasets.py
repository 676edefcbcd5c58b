"""Uploaded tables, and model versions that are only proposed."""

import sqlalchemy as sa
from alembic import op

from twinmend_service.storage.migrations.versions.v0001_first_schema import Name

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "datasets",
        sa.Column("id", Name, primary_key=True),
        sa.Column("complete", sa.Boolean, nullable=False),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.Column("description", sa.JSON, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_table(
        "dataset_parts",
        sa.Column("dataset", Name, sa.ForeignKey("datasets.id"), primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    proposed = sa.Column("proposed", sa.Boolean, nullable=False, server_default=sa.false())
    op.add_column("model_versions", proposed)
