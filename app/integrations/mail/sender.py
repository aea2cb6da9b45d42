"""Writes the outbox's mail out, and sends it."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate
from typing import get_args

from app.access.registry import find_principal
from app.core.addresses import Notice
from app.core.clock import in_zone
from app.core.errors import DataDamaged
from app.enrollment.history import entries_of_history
from app.enrollment.stored import Enrollment, with_number
from app.integrations import outbox
from app.integrations.background import Job
from app.integrations.mail.queue import Letter, Mail, open_letter
from app.integrations.mail.transport import Mailer
from app.integrations.outbound import Outbound
from app.integrations.outbox import Attempt
from app.integrations.tables import DeliveryRow
from app.storage.store import Store
from app.storage.transaction import Transaction
from app.trials.trial import Trial, load_trial

AT_ONCE = 4


def compose(mailer: Mailer, letter: Letter, message_id: str) -> EmailMessage:
    mail = letter.mail
    message = EmailMessage(SMTP.clone(cte_type="7bit"))
    message["From"] = mailer.sender
    message["To"] = Address(_as_header(letter.name), addr_spec=letter.address)
    message["Subject"] = _as_header(f"[{mail.trial}] {mail.subject}" if mail.trial else mail.subject)
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = f"<{message_id}@{mailer.sender.domain}>"
    message["Auto-Submitted"] = "auto-generated"
    paragraphs = [mail.text]
    if mail.path:
        paragraphs.append(mailer.public_url + mail.path)
    if mail.kind in get_args(Notice):
        paragraphs.append(f"You can turn such notices off at {mailer.public_url}/account")
    if mail.attachment:
        paragraphs.append(mail.attachment[1])
    message.set_content("\n\n".join(paragraphs))
    if mail.attachment:
        name, text = mail.attachment
        message.add_attachment(text.encode(), "text", "plain", filename=name, params={"charset": "utf-8"})
    return message


def _as_header(text: str) -> str:
    """A user's text must not be read as an encoded word, which could hold a line break."""
    return " ".join(text.split()).replace("=?", "= ?")


def _completed(tx: Transaction, mail: Mail) -> Mail:
    """With what is only known of its trial."""
    if not mail.trial:
        return mail
    trial = load_trial(tx, mail.trial)
    if mail.receipt_of:
        number, seq = mail.receipt_of
        enrollment = with_number(tx, trial, number)
        assert enrollment, "it was stored together with the mail"
        mail = _with_receipt(tx, trial, enrollment, seq, mail)
    heading = f"Trial: {trial.design.title or trial.id}"
    if trial.design.mode == "test":
        heading += " (test mode: not for real patients)"
    return mail.model_copy(update={"text": f"{heading}\n\n{mail.text}"})


def _with_receipt(tx: Transaction, trial: Trial, enrollment: Enrollment, seq: int, mail: Mail) -> Mail:
    record = enrollment.record
    if seq == enrollment.seq:
        receipt = tx.keyring.signer.sign(enrollment.receipt(trial).text)
        kits = [record.outcome.kit] if record.outcome.kit else []
        time = record.enrolled_at
    else:
        seqs = entries_of_history(tx, trial.id, enrollment.number)
        given = enrollment.history[seqs.index(seq)]
        receipt = given.receipt or ""
        kits = given.all_kits
        time = given.recorded_at
    site = trial.design.sites_by_code[enrollment.site]
    facts = {
        "Participant": enrollment.now.participant,
        "Number": enrollment.number,
        "Kit": ", ".join(kits),
        "Site": site.label,
        "Time": in_zone(time, site.time_zone),
    }
    lines = "\n".join(f"{name}: {value}" for name, value in facts.items() if value)
    name = re.sub(r"[^\w-]", "_", enrollment.number, flags=re.ASCII)
    attachment = (f"{trial.id}-{name}-{re.sub(r'[^0-9]', '', time)}-receipt.txt", receipt)
    return mail.model_copy(update={"text": f"{lines}\n\n{mail.text}", "attachment": attachment})


def _send(store: Store, mailer: Mailer, row: DeliveryRow) -> Attempt:
    try:
        with store.read() as tx:
            letter = open_letter(tx, row)
            reader = find_principal(tx, letter.name)
            # Mail that has waited must not go to someone who has left, or to an address that was wrong.
            if (
                not reader
                or reader.revoked_at
                or (reader.email != letter.address and letter.mail.kind != "address")
            ):
                return Attempt(
                    None, "The account was revoked, or its address changed, before this was sent.", True
                )
            letter.mail = _completed(tx, letter.mail)
    except DataDamaged:
        return Attempt(None, "What it was to tell of is damaged in the database.", is_final=True)
    return mailer.send(compose(mailer, letter, row["id"]))


def _due(store: Store) -> list[str]:
    if not store.settings.sends_mail:
        return []
    with store.read() as tx:
        return [endpoint for endpoint in outbox.endpoints_due(tx) if endpoint == outbox.MAIL]


def _lease(store: Store) -> list[DeliveryRow]:
    with store.write() as tx:
        return outbox.lease(tx, outbox.MAIL, AT_ONCE)


def _settle(store: Store, rows: list[DeliveryRow], attempts: list[Attempt]) -> None:
    with store.write() as tx:
        outbox.settle(tx, rows, attempts)


async def _serve(store: Store, _: Outbound, __: str) -> None:
    mailer = Mailer.of(store.settings)
    assert mailer
    # Its own threads, so that a slow mail server takes none from the other jobs.
    threads = ThreadPoolExecutor(AT_ONCE, thread_name_prefix="mail")
    try:
        while rows := await asyncio.to_thread(_lease, store):
            sending = (asyncio.wrap_future(threads.submit(_send, store, mailer, row)) for row in rows)
            await asyncio.to_thread(_settle, store, rows, await asyncio.gather(*sending))
    finally:
        threads.shutdown(wait=False)


JOB = Job(_due, _serve)
