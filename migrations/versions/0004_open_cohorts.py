"""Summaries of the early warning's open cohorts."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "open_cohorts",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("epoch_id", sa.Integer(), nullable=False),
        sa.Column("start", sa.Date(), nullable=False),
        sa.Column("basis", sa.Text(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["epoch_id"], ["epochs.id"], name=op.f("fk_open_cohorts_epoch_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_open_cohorts")),
        sa.UniqueConstraint("epoch_id", "start", name=op.f("uq_open_cohorts_epoch_id_start")),
    )
    op.create_index(op.f("ix_open_cohorts_epoch_id"), "open_cohorts", ["epoch_id"], unique=False)
