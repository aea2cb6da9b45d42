"""Periods, amendments, and what a repeatable recovery needs. Every new column is null in existing rows."""

import sqlalchemy as sa
from alembic import op

from app.storage.schema import append_only

revision = "0003"
down_revision = "0002"

NEW_COLUMNS = {
    "logs": {"history": sa.Text, "held": sa.Integer, "format": sa.Integer},
    "trials": {"periods": sa.Text, "former_arms": sa.Text, "amended": sa.BigInteger},
    "lists": {"period": sa.Text},
    "imports": {"edition": sa.Text},
    "enrollments": {"person": sa.Text, "given_as": sa.Text},
    "spent_kits": {"recovered": sa.Integer},
}


def upgrade() -> None:
    for table, columns in NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind(), nullable=True))
    has_person = sa.text("person IS NOT NULL")
    op.create_index(
        op.f("ix_enrollments_trial_person"),
        "enrollments",
        ["trial", "person"],
        sqlite_where=has_person,
        postgresql_where=has_person,
    )
    op.create_table(
        "amendments",
        sa.Column("trial", sa.Text(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("entry_hash", sa.LargeBinary(), nullable=False),
        sa.Column("mac", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["trials.id"], name=op.f("fk_amendments_trial")),
        sa.PrimaryKeyConstraint("trial", "seq", name=op.f("pk_amendments")),
    )
    append_only("amendments", "trial, seq")
