"""The warnings of a draft's uploaded list. The column is null in existing rows."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("trials", sa.Column("staged_warnings", sa.LargeBinary(), nullable=True))
