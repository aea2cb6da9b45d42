"""How far each log has been timestamped."""

from sqlalchemy import select

from app.audit.tables import StampRow, stamps
from app.storage.transaction import Transaction


def failing_stamps(tx: Transaction) -> list[StampRow]:
    return tx.select(stamps, select(stamps).where(stamps.c.error.is_not(None)).order_by(stamps.c.log))


def awaits_stamp(tx: Transaction, log: str) -> bool:
    """Whether a milestone, such as the sealing, has no stamp yet."""
    row = tx.one(stamps, log=log)
    return row is not None and row["wanted"] > row["covered"]
