"""What time alone makes due, such as an order for kits that have expired. Each process looks once an hour."""

import asyncio
from contextlib import suppress
from weakref import WeakKeyDictionary

from sqlalchemy import select

from app.audit.log import lock_log
from app.core import clock
from app.core.errors import LogRolledBack
from app.core.permissions import HOST_PERMIT
from app.enrollment.restocking import resupplied
from app.integrations.background import Job
from app.integrations.outbound import Outbound
from app.kits.stock import Stock
from app.proof.events import trial_log
from app.storage.store import Store
from app.supply.handling import settle
from app.trials.tables import trials
from app.trials.trial import RUNNING, Change, State, load_trial

_last_hour: WeakKeyDictionary[Store, str] = WeakKeyDictionary()


def due(store: Store) -> list[str]:
    """The trials to go through, at the first look in each hour."""
    hour = clock.now()[:13]
    if _last_hour.get(store) == hour:
        return []
    with store.read() as tx:
        ids = list(
            tx.connection.scalars(select(trials.c.id).where(trials.c.state.in_([*RUNNING, State.CLOSED])))
        )
    _last_hour[store] = hour
    return ids


def go_through(store: Store, trial_id: str) -> None:
    with store.read() as tx:
        if not resupplied(load_trial(tx, trial_id)):
            return
    with suppress(LogRolledBack), store.write() as tx, lock_log(tx, trial_log(trial_id)) as log:
        change = Change(tx, load_trial(tx, trial_id), HOST_PERMIT, log)
        settle(change, Stock(tx, change.trial))


async def _serve(store: Store, _: Outbound, trial_id: str) -> None:
    await asyncio.to_thread(go_through, store, trial_id)


JOB = Job(due, _serve)
