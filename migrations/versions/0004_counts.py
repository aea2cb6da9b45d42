"""Minimization's counts get a row for each cell, and REDCap a connection for each randomization.

The counts in `lists.balance` stay, and are where a cell starts. A further randomization's connection is
stored under the trial's id and its own name, so that column is no foreign key.
"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "counts",
        sa.Column("trial", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["trials.id"], name=op.f("fk_counts_trial")),
        sa.PrimaryKeyConstraint("trial", "id", name=op.f("pk_counts")),
    )
    with op.batch_alter_table("redcap_connections") as table:
        table.drop_constraint("fk_redcap_connections_trial", type_="foreignkey")
