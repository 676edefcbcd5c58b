"""Models, policies, twins, history and jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

Serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
Name = sa.String(256).with_variant(sa.String(256, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "documents",
        sa.Column("digest", Name, primary_key=True),
        sa.Column("fingerprint", Name, nullable=False),
        sa.Column("axes", Name, nullable=False),
        sa.Column("warnings", sa.JSON, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "policies",
        sa.Column("id", Name, primary_key=True),
        sa.Column("document", Name, sa.ForeignKey("documents.digest"), nullable=False),
        sa.Column("standalone", sa.Boolean, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("summary", sa.JSON, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "models",
        sa.Column("name", Name, primary_key=True),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("active_version", sa.Integer),
        sa.Column("file_digest", Name),
    )
    op.create_table(
        "model_versions",
        sa.Column("model", Name, sa.ForeignKey("models.name"), primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("document", Name, sa.ForeignKey("documents.digest"), nullable=False),
        sa.Column("status", Name, nullable=False),
        sa.Column("policy", Name, sa.ForeignKey("policies.id")),
        sa.Column("job", Name),
        sa.Column("error", sa.Text),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_table(
        "twins",
        sa.Column("key", Serial, primary_key=True),
        sa.Column("id", Name, nullable=False, unique=True),
        sa.Column("model", Name, sa.ForeignKey("models.name"), nullable=False, index=True),
        sa.Column("mode", Name, nullable=False),
        sa.Column("policy", Name, sa.ForeignKey("policies.id")),
        sa.Column("controller", Name, nullable=False),
        sa.Column("initial_belief", sa.JSON(none_as_null=True)),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("episode", sa.BigInteger, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("attention", sa.Double, nullable=False),
        sa.Column("sealed", sa.BigInteger, nullable=False),
        sa.Column("recent", sa.LargeBinary, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "history",
        sa.Column("twin", sa.BigInteger, primary_key=True),
        sa.Column("episode", sa.BigInteger, primary_key=True),
        sa.Column("last_step", sa.BigInteger, primary_key=True),
        sa.Column("sealed", sa.BigInteger, nullable=False),
        sa.Column("records", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "jobs",
        sa.Column("number", Serial, primary_key=True),
        sa.Column("id", Name, nullable=False, unique=True),
        sa.Column("kind", Name, nullable=False),
        sa.Column("lane", Name, nullable=False),
        sa.Column("status", Name, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("claim", Name),
        sa.Column("lease_until", sa.Double),
        sa.Column("idempotency_key", Name, unique=True),
        sa.Column("request_digest", Name),
        sa.Column("error", sa.Text),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Index("ix_jobs_lane_status", "lane", "status"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "job_files",
        sa.Column("job", Name, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("name", Name, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
