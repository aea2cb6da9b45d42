"""REDCap's labels, and which records have held a code. Every new column is null in existing rows."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("redcap_connections", sa.Column("labels", sa.Text(), nullable=True))
    op.add_column("redcap_connections", sa.Column("project_changed", sa.Integer(), nullable=True))
    op.add_column("redcap_queue", sa.Column("settled_until", sa.Text(), nullable=True))
    op.create_table(
        "redcap_claims",
        sa.Column("trial", sa.Text(), nullable=False),
        sa.Column("target", sa.LargeBinary(), nullable=False),
        sa.Column("participant_key", sa.Text(), nullable=False),
        sa.Column("mac", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("trial", "target", "participant_key", name=op.f("pk_redcap_claims")),
    )
