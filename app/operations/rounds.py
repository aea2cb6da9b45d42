"""What no call brings about by itself: orders for kits that have expired, and alerts."""

import asyncio
import math
import time
from contextlib import suppress
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from sqlalchemy import select

from app.audit.log import lock_log
from app.audit.tables import logs
from app.core import clock
from app.core.errors import LogRolledBack
from app.core.permissions import HOST_PERMIT
from app.enrollment.restocking import resupplied
from app.integrations.background import Job
from app.integrations.mail.alerts import mail_new_alerts
from app.integrations.mail.failures import forget_old_mail
from app.integrations.outbound import Outbound
from app.integrations.redcap.tables import connections
from app.kits.stock import Stock
from app.proof.events import trial_log
from app.storage.store import Store
from app.supply.handling import settle
from app.trials.tables import trials
from app.trials.trial import RUNNING, Change, State, load_trial

# A busy trial is gone through again only after this many times as long as that took.
REST = 20


@dataclass
class _Seen:
    """How each trial stood when this process last went through it."""

    hour: dict[str, str] = field(default_factory=dict)
    state: dict[str, object] = field(default_factory=dict)
    rests_until: dict[str, float] = field(default_factory=dict)
    looked_in: str = ""


_seen: WeakKeyDictionary[Store, _Seen] = WeakKeyDictionary()


def _due(store: Store) -> list[str]:
    """Each trial once an hour.

    With mail on, also one whose log has grown, or whose REDCap has failed or mended.
    """
    seen = _seen.setdefault(store, _Seen())
    hour = clock.now()[:13]
    if seen.looked_in == hour and not store.settings.sends_mail:
        return []
    with store.read() as tx:
        ids = list(
            tx.connection.scalars(select(trials.c.id).where(trials.c.state.in_([*RUNNING, State.CLOSED])))
        )
        sizes = dict(tx.connection.execute(select(logs.c.name, logs.c.size)).all())
        failing = set(
            tx.connection.scalars(select(connections.c.trial).where(connections.c.error.is_not(None)))
        )
    if seen.looked_in != hour and store.settings.sends_mail:
        forget_old_mail(store)
    seen.looked_in = hour
    due = []
    for trial_id in ids:
        state = (hour, sizes.get(trial_log(trial_id)), failing)
        if seen.state.get(trial_id) != state and seen.rests_until.get(trial_id, 0) <= time.monotonic():
            seen.state[trial_id] = state
            due.append(trial_id)
    return due


def raise_orders(store: Store, trial_id: str) -> None:
    with store.read() as tx:
        if not resupplied(load_trial(tx, trial_id)):
            return
    with suppress(LogRolledBack), store.write() as tx, lock_log(tx, trial_log(trial_id)) as log:
        change = Change(tx, load_trial(tx, trial_id), HOST_PERMIT, log)
        settle(change, Stock(tx, change.trial))


def _go_through(store: Store, trial_id: str) -> None:
    seen = _seen[store]
    start = time.monotonic()
    seen.rests_until[trial_id] = math.inf
    try:
        if seen.hour.get(trial_id) != seen.looked_in:
            raise_orders(store, trial_id)
            seen.hour[trial_id] = seen.looked_in
        if store.settings.sends_mail:
            mail_new_alerts(store, trial_id)
    finally:
        seen.rests_until[trial_id] = time.monotonic() + REST * (time.monotonic() - start)


async def _serve(store: Store, _: Outbound, trial_id: str) -> None:
    await asyncio.to_thread(_go_through, store, trial_id)


JOB = Job(_due, _serve)
