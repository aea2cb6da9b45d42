"""Mail in the outbox, alerts, and when accounts were used. Every new column is null in existing rows."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("principals", sa.Column("unused", sa.Integer(), nullable=True))
    op.add_column("logins", sa.Column("signed_in_at", sa.Text(), nullable=True))
    op.add_column("logins", sa.Column("reset_asked_at", sa.Text(), nullable=True))
    op.add_column("deliveries", sa.Column("recipient", sa.Text(), nullable=True))
    op.create_table(
        "alerts",
        sa.Column("trial", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("ended_at", sa.Text(), nullable=True),
        sa.Column("mac", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("trial", "key", name=op.f("pk_alerts")),
    )
