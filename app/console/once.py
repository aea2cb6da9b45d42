"""Changes that have no natural idempotency key, such as extending a list, are not made twice by one form."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import select

from app.access.sessions import LONGEST_SESSION
from app.audit.tables import entries
from app.console.context import PageContext
from app.core.clock import earlier
from app.core.context import Call
from app.core.errors import WrongState
from app.proof.events.base import Appended
from app.proof.statements import Checkpoint
from app.storage.transaction import Transaction

AT_A_TIME = 200


def _entries_since(tx: Transaction, log: str, before: int, since: str) -> Iterator[dict[str, Any]]:
    for end in range(before, 1, -AT_A_TIME):
        some = entries.c.log == log, entries.c.seq.between(end - AT_A_TIME, end - 1)
        query = select(entries.c.line).where(*some).order_by(entries.c.seq.desc())
        for entry in map(json.loads, tx.connection.scalars(query).all()):
            if entry["time"] <= since:
                return
            yield entry


def once(context: PageContext) -> Call:
    """A call whose change is rolled back if this person has made one of its kind since the form was shown.

    The check runs under the trial's lock, so it holds for two clicks that reach two processes together.
    """
    since = max(context.text("shown_at"), earlier(LONGEST_SESSION))

    def refuse_repeat(tx: Transaction, head: Checkpoint, appended: Sequence[Appended]) -> None:
        new = appended[0]
        for old in _entries_since(tx, head.log, new.seq, since):
            if (old["event"], old["actor"]["name"]) == (new.event.name, new.actor["name"]):
                raise WrongState(
                    "You have done this once since the form was loaded, perhaps by a double click. "
                    "This page shows the result. Send the form again only if you want a second one."
                )

    return replace(context.call, store=context.store.followed_by(refuse_repeat))
