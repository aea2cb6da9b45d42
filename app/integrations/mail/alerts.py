"""Mail about conditions that someone must mend. Each is mailed once, when it begins to hold."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import select

from app.access.models import Principal
from app.audit.log import read_head
from app.core.clock import earlier
from app.core.errors import LogRolledBack
from app.core.names import MAIN
from app.core.permissions import ENROLLING, HOST_PERMIT, Role
from app.enrollment.restocking import needs_kits
from app.integrations.mail.notices import checkpoint_mail
from app.integrations.mail.queue import Mail, Readers, queue
from app.integrations.redcap.setup import view_of
from app.integrations.redcap.tables import connections, is_of_trial
from app.integrations.tables import AlertRow, alerts
from app.kits.stock import Stock
from app.proof.events import trial_log
from app.storage.store import Store
from app.storage.transaction import Transaction
from app.supply.status import supply_of
from app.trials.lists import list_views
from app.trials.tables import trials
from app.trials.trial import RUNNING, TrialContext, load_trial

EXPIRY_WARNING = timedelta(days=30)
# A connection that fails now and then is mailed about once a day at most.
QUIET_SECONDS = {"redcap": 24 * 3600}
MOST_LINES = 50

# For each kind: its subject, what to do, and the page for that.
KINDS = {
    "low_list": ("A list is running low", "The statistician can extend it.", "/lists?low=1"),
    "low_stock": ("Kits are running low", "The pharmacist can add and send kits.", ""),
    "expiry": ("Kits are near their expiry", "Replace them, or extend their date.", "/kits"),
    "redcap": (
        "The REDCap connection has stopped",
        "Nobody is enrolled from REDCap until this is mended.",
        "/redcap",
    ),
    "recovery": (
        "The trial needs recovery",
        "The operator must stop the service, and run `sealedlot recover`.",
        "",
    ),
}


class Alert(NamedTuple):
    kind: str
    what: str  # tells it from the others of its kind
    line: str
    readers: list[Principal]

    @property
    def key(self) -> str:
        return f"{self.kind}/{self.what}"


def mail_new_alerts(store: Store, trial_id: str) -> None:
    """The conditions are found without a lock, so that no enrollment waits for that."""
    with store.read() as tx:
        holding = {alert.key: alert for alert in _conditions(tx, trial_id) if alert.readers}
        known = tx.find(alerts, trial=trial_id)
    if holding.keys() == {row["key"] for row in known if not row["ended_at"]}:
        return
    with store.write() as tx:
        # The trial's row is the lock, since a log that needs recovery gives none.
        tx.one(trials, lock=True, id=trial_id)
        new = _note(tx, trial_id, holding)
        queue(tx, _letters(tx, trial_id, new))


def _note(tx: Transaction, trial_id: str, holding: dict[str, Alert]) -> list[Alert]:
    """Store which conditions hold, and return those that are to be mailed."""
    known = {row["key"]: row for row in tx.find(alerts, trial=trial_id)}
    new = []
    for key, alert in holding.items():
        row = known.get(key)
        if row is None or (row["ended_at"] and row["ended_at"] <= earlier(QUIET_SECONDS.get(alert.kind, 0))):
            new.append(alert)
    rows = [AlertRow(trial=trial_id, key=key, ended_at=None) for key in holding]
    # A trial that needs recovery shows no other condition, though they may hold still.
    is_stopped = any(alert.kind == "recovery" for alert in holding.values())
    for key in known.keys() - holding.keys():
        if is_stopped:
            rows.append(known[key])
        elif key.partition("/")[0] in QUIET_SECONDS:
            rows.append(known[key] | {"ended_at": known[key]["ended_at"] or tx.now()})
    tx.connection.execute(alerts.delete().where(alerts.c.trial == trial_id))
    tx.insert(alerts, rows)
    return new


def _letters(tx: Transaction, trial_id: str, new: list[Alert]) -> Iterator[tuple[Principal, Mail]]:
    """One of each kind to each reader."""
    lines: dict[tuple[Principal, str], list[str]] = defaultdict(list)
    for alert in new:
        for reader in alert.readers:
            lines[reader, alert.kind].append(alert.line)
    for (reader, kind), said in lines.items():
        if kind == "checkpoint":
            yield reader, checkpoint_mail(tx, read_head(tx, trial_log(trial_id)), "this week")
            continue
        subject, advice, page = KINDS[kind]
        said = list(dict.fromkeys(said))
        more = [f"And {len(said) - MOST_LINES:,} more."] if said[MOST_LINES:] else []
        text = "\n".join([*said[:MOST_LINES], *more, "", advice])
        yield (
            reader,
            Mail(kind=kind, trial=trial_id, subject=subject, text=text, path=f"/trials/{trial_id}{page}"),
        )


def _conditions(tx: Transaction, trial_id: str) -> Iterator[Alert]:
    readers = Readers(tx, trial_id)
    try:
        read_head(tx, trial_log(trial_id))
    except LogRolledBack:
        line = "Its database was restored, and may lack enrollments. Nobody can be enrolled or unblinded."
        yield Alert("recovery", "", line, readers.holding(Role.ADMIN, Role.STATISTICIAN, Role.MANAGER))
        return
    context = TrialContext(tx, load_trial(tx, trial_id), HOST_PERMIT)
    trial = context.trial
    if (
        week := (datetime.fromisoformat(tx.now()) - datetime.fromisoformat(trial.sealed_at or tx.now())).days
        // 7
    ):
        yield Alert("checkpoint", str(week), "", readers.holding(Role.AUDITOR))
    if trial.state in RUNNING:
        yield from _low_lists(context, readers)
        yield from _stopped_connections(context, readers)
    if trial.design.has_kits:
        yield from _low_stock(context, readers)
        yield from _near_expiry(context, readers)


def _low_lists(context: TrialContext, readers: Readers) -> Iterator[Alert]:
    told = readers.holding(Role.STATISTICIAN, Role.MANAGER)
    for view in list_views(context) if told else ():
        if view.low and view.site not in context.trial.inactive_sites:
            name = f"{view.randomization}: {view.list}" if view.randomization else view.list
            # A list that was extended or replaced is another one.
            edition = context.trial.live(view.randomization or MAIN).edition
            yield Alert(
                "low_list",
                f"{edition}/{view.slots}/{name}",
                f"A fifth or less is left of the list {name}.",
                told,
            )


def _stopped_connections(context: TrialContext, readers: Readers) -> Iterator[Alert]:
    for row in context.tx.select(connections, select(connections).where(is_of_trial(context.trial.id))):
        if error := view_of(context, row).error:
            connector = [reader for reader in readers.holding(*ENROLLING) if reader.name == row["principal"]]
            told = [*readers.holding(Role.STATISTICIAN), *connector]
            yield Alert("redcap", f"{row['trial']}/{row['connected_at']}", error, told)


def _low_stock(context: TrialContext, readers: Readers) -> Iterator[Alert]:
    """The manager is blind, so is told only what site staff are."""
    stock = Stock(context.tx, context.trial)
    with_kits = [part for part in context.trial.design.parts.values() if part.kits]
    for role in (Role.PHARMACIST, Role.MANAGER):
        supply = supply_of(context, sees_stock=role is Role.PHARMACIST)
        for site in supply.sites:
            if (site.low or site.needs_first_order) and any(
                needs_kits(stock, site.site, part) for part in with_kits
            ):
                trouble = "needs a first order" if site.needs_first_order else "is low on kits"
                line = f"The site {site.site} {trouble}."
                yield Alert("low_stock", f"{role}/{line}", line, readers.holding(role, site=site.site))
        if supply.depot_low and context.trial.state in RUNNING:
            yield Alert("low_stock", "depot", "The depot is low.", readers.holding(role))
        if any(site.order_waits for site in supply.sites):
            yield Alert(
                "low_stock", "waits", "An order waits, since the depot cannot fill it.", readers.holding(role)
            )


def _near_expiry(context: TrialContext, readers: Readers) -> Iterator[Alert]:
    stock = Stock(context.tx, context.trial)
    margin = max(part.kits.do_not_dispense_days for part in context.trial.design.parts.values() if part.kits)
    soon = str(date.fromisoformat(stock.expiry.today) + timedelta(days=margin) + EXPIRY_WARNING)
    stock.read_ahead(stock.places)
    for site in stock.places:
        for day in sorted({kit.expires for kit in stock.shelf(site) if "" < kit.expires <= soon}):
            line = f"Kits at {f'the site {site}' if site else 'the depot'} expire on {day}."
            yield Alert("expiry", f"{site}/{day}", line, readers.holding(Role.PHARMACIST, site=site or None))
