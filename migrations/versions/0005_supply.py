"""Orders, kits' histories, transfers and freed ids. Every new column is null in existing rows."""

import sqlalchemy as sa
from alembic import op

from app.storage.schema import append_only

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("trials", sa.Column("freed_ids", sa.Text(), nullable=True))
    op.add_column("trials", sa.Column("joined", sa.Text(), nullable=True))
    op.add_column("corrections", sa.Column("kind", sa.Text(), nullable=True))
    op.add_column("corrections", sa.Column("new_site", sa.Text(), nullable=True))
    op.add_column("spent_kits", sa.Column("count", sa.Integer(), nullable=True))
    op.create_table(
        "kit_index",
        sa.Column("trial", sa.Text(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Text(), nullable=True),
        sa.Column("mac", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["trials.id"], name=op.f("fk_kit_index_trial")),
        sa.PrimaryKeyConstraint("trial", "code", "seq", name=op.f("pk_kit_index")),
    )
    append_only("kit_index", "trial, code, seq")
    op.create_table(
        "kit_moves",
        sa.Column("trial", sa.Text(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.Column("mac", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["trials.id"], name=op.f("fk_kit_moves_trial")),
        sa.PrimaryKeyConstraint("trial", "seq", name=op.f("pk_kit_moves")),
    )
    append_only("kit_moves", "trial, seq")
    op.create_table(
        "kit_orders",
        sa.Column("trial", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("ordered_at", sa.Text(), nullable=False),
        sa.Column("ordered_by", sa.Text(), nullable=True),
        sa.Column("received_at", sa.Text(), nullable=True),
        sa.Column("received_by", sa.Text(), nullable=True),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.Column("mac", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["trials.id"], name=op.f("fk_kit_orders_trial")),
        sa.PrimaryKeyConstraint("trial", "id", name=op.f("pk_kit_orders")),
    )
