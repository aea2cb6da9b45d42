"""What became of mail, for the admin. No body is shown."""

from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import func, select, tuple_

from app.core.clock import earlier
from app.core.context import Call
from app.core.pagination import PAGE_SIZE, Page, page_of, read_cursor
from app.core.permissions import Action
from app.integrations.outbox import MAIL
from app.integrations.tables import deliveries
from app.storage.store import Store

KEPT_SECONDS = 30 * 24 * 3600
Status = Literal["pending", "delivered", "failed"]


class SentMail(BaseModel):
    id: str
    recipient: str = Field(description="The account's name.")
    type: str
    trial: str
    created_at: str
    status: Status
    attempts: int
    due_at: str | None
    error: str | None


def list_mail(call: Call, status: Status | None, cursor: str | None) -> Page[SentMail]:
    """Newest first."""
    call.caller.permit(Action.VIEW_MAIL)
    columns = deliveries.c
    query = select(deliveries).where(columns.endpoint == MAIL)
    if status:
        query = query.where(columns.status == status)
    if last := read_cursor(cursor):
        time, _, message_id = last.partition(" ")
        query = query.where(tuple_(columns.created_at, columns.id) < (time, message_id))
    with call.store.read() as tx:
        rows = tx.select(
            deliveries, query.order_by(columns.created_at.desc(), columns.id.desc()).limit(PAGE_SIZE + 1)
        )
    return page_of(list(map(SentMail.model_validate, rows)), lambda mail: f"{mail.created_at} {mail.id}")


def count_troubled(call: Call) -> int:
    """How many have failed, or wait after a failed try."""
    call.caller.permit(Action.VIEW_MAIL)
    query = select(func.count()).where(deliveries.c.endpoint == MAIL, deliveries.c.error.is_not(None))
    with call.store.read() as tx:
        return tx.connection.scalar(query) or 0


def forget_old_mail(store: Store) -> None:
    columns = deliveries.c
    with store.write() as tx:
        old = (columns.endpoint == MAIL, columns.due_at.is_(None), columns.created_at < earlier(KEPT_SECONDS))
        tx.connection.execute(deliveries.delete().where(*old))
