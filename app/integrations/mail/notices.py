"""The mail that log entries cause, written in the entries' own transaction."""

from collections.abc import Iterator, Sequence
from urllib.parse import quote

from app.access.models import Principal, parse_principal
from app.access.tables import principals
from app.core.permissions import Role
from app.core.text import counted, fold, joined
from app.integrations.mail.queue import Mail, Readers, queue
from app.proof.events import SERVICE_LOG
from app.proof.events.base import Appended
from app.proof.events.enrollments import (
    EnrollmentAssigned,
    EnrollmentJoined,
    EnrollmentOutside,
    KitReplaced,
    KitsDispensed,
    ParticipantUnblinded,
)
from app.proof.events.kits import KitsOrdered, KitUnblinded
from app.proof.events.trials import LevelAdded, ListSealed, PeriodSealed, SiteAdded, TrialAmended, TrialSealed
from app.proof.statements import Checkpoint
from app.storage.transaction import Transaction

WITH_A_RECEIPT = (EnrollmentAssigned, EnrollmentJoined, EnrollmentOutside, KitReplaced, KitsDispensed)
TOLD_OF_UNBLINDINGS = (Role.STATISTICIAN, Role.MANAGER, Role.AUDITOR, Role.INVESTIGATOR)

Letters = Iterator[tuple[Principal, Mail]]


def fill_mail_outbox(tx: Transaction, head: Checkpoint, entries: Sequence[Appended]) -> None:
    if head.log == SERVICE_LOG:
        return
    trial_id = head.log.removeprefix("trial/")
    letters = [
        *_receipts(tx, trial_id, entries),
        *_unblindings(tx, trial_id, entries),
        *_orders(tx, trial_id, entries),
        *_checkpoints(tx, head, entries),
    ]
    queue(tx, letters)


def _receipts(tx: Transaction, trial_id: str, entries: Sequence[Appended]) -> Letters:
    """To whoever enrolled or dispensed. Their mailbox then holds what a recovery needs."""
    given = [(entry, entry.event) for entry in entries if isinstance(entry.event, WITH_A_RECEIPT)]
    rows = tx.find(principals, key=list({fold(entry.actor["name"]) for entry, _ in given}))
    actors = {row["key"]: parse_principal(row["document"]) for row in rows}
    for entry, event in given:
        what = "Further kits for" if isinstance(event, KitReplaced | KitsDispensed) else "Enrolled"
        mail = Mail(
            kind="enrollment",
            trial=trial_id,
            subject=f"{what} {event.number}",
            text="Keep this mail. Its receipt proves the above, and restores it if data is ever lost.",
            path=f"/trials/{trial_id}/enrollments/{quote(event.number, safe='')}",
            receipt_of=(event.number, entry.seq),
        )
        yield actors[fold(entry.actor["name"])], mail


def _unblindings(tx: Transaction, trial_id: str, entries: Sequence[Appended]) -> Letters:
    """One mail for each site, however many assignments were consulted."""
    by_site: dict[str, list[str]] = {}
    actor = ""
    for entry in entries:
        if isinstance(entry.event, ParticipantUnblinded):
            who = f"{entry.event.corrected_id or entry.event.participant} ({entry.event.number})"
        elif isinstance(entry.event, KitUnblinded):
            who = "a kit that no record names"
        else:
            continue
        by_site.setdefault(entry.event.site, []).append(who)
        actor = entry.actor["name"]
    for site, unblinded in by_site.items():
        text = (
            f"{actor} has unblinded {joined(unblinded)}, at the site {site}.\n\n"
            "This mail holds neither the arm nor the reason."
        )
        mail = Mail(
            kind="unblinding",
            trial=trial_id,
            subject=f"An unblinding took place at {site}",
            text=text,
            path=f"/trials/{trial_id}",
        )
        yield from (
            (reader, mail) for reader in Readers(tx, trial_id).holding(*TOLD_OF_UNBLINDINGS, site=site)
        )


def _orders(tx: Transaction, trial_id: str, entries: Sequence[Appended]) -> Letters:
    for event in (entry.event for entry in entries):
        if isinstance(event, KitsOrdered) and event.automatic:
            mail = Mail(
                kind="order",
                trial=trial_id,
                subject=f"An order to pack for {event.site}",
                text=f"The order {event.order} is for {counted(event.count, 'kit')}. Pack it by its slip.",
                path=f"/trials/{trial_id}/shelf/orders/{event.order}",
            )
            yield from ((reader, mail) for reader in Readers(tx, trial_id).holding(Role.PHARMACIST))


def _checkpoints(tx: Transaction, head: Checkpoint, entries: Sequence[Appended]) -> Letters:
    events = [entry.event for entry in entries]
    if any(isinstance(event, TrialSealed) for event in events):
        mail = checkpoint_mail(tx, head, "at sealing")
    elif any(
        isinstance(event, TrialAmended | ListSealed | PeriodSealed | SiteAdded | LevelAdded)
        for event in events
    ):
        mail = checkpoint_mail(tx, head, "after a change to its design or lists")
    else:
        return
    yield from ((reader, mail) for reader in Readers(tx, mail.trial).holding(Role.AUDITOR))


def checkpoint_mail(tx: Transaction, head: Checkpoint, when: str) -> Mail:
    trial_id = head.log.removeprefix("trial/")
    signer = tx.keyring.signer
    return Mail(
        kind="checkpoint",
        trial=trial_id,
        subject=f"The trial's checkpoint, {when}",
        text=(
            "Keep this mail. Given to `sealedlot verify --checkpoint`, "
            "it proves that the log up to now is never rewritten, "
            "and that the lists came before any later enrollment.\n\nThe service's key: "
            f"{signer.verifier_key}"
        ),
        attachment=(f"{trial_id}-{head.size}-checkpoint.txt", head.signed(signer)),
    )
