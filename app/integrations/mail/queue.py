"""Putting mail in the outbox. It can hold a link that signs someone in, so it is stored encrypted."""

import base64
from collections.abc import Iterable

from pydantic import BaseModel

from app.access.models import Principal
from app.access.registry import all_principals
from app.core.permissions import Grant, Role
from app.integrations import outbox
from app.integrations.tables import DeliveryRow, deliveries
from app.proof.events import SERVICE_LOG
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction

PADDING = 1024


class Mail(BaseModel):
    kind: str
    subject: str
    text: str
    trial: str = ""
    path: str = ""  # of the page that it links to
    attachment: tuple[str, str] | None = None  # a file's name, and its text
    # The number and log entry whose receipt it is to carry. That is added at sending, so no enrollment waits
    # for it.
    receipt_of: tuple[str, int] | None = None


class Letter(BaseModel):
    name: str
    address: str
    mail: Mail


def queue(tx: Transaction, letters: Iterable[tuple[Principal, Mail]]) -> None:
    """One message to each who has an address, and has not turned this kind off."""
    rows = []
    for reader, mail in letters:
        if reader.email and not reader.revoked_at and mail.kind not in reader.notices_off:
            row = outbox.pending(tx, mail.trial, outbox.MAIL, mail.kind, "")
            plain = Letter(name=reader.name, address=reader.email, mail=mail).model_dump_json().encode()
            ciphertext = tx.encrypt(plain + b" " * (-len(plain) % PADDING), _address(row))
            rows.append(row | {"body": base64.b64encode(ciphertext).decode(), "recipient": reader.name})
    tx.insert(deliveries, rows)


def open_letter(tx: Transaction, row: DeliveryRow) -> Letter:
    return Letter.model_validate_json(tx.decrypt(base64.b64decode(row["body"]), _address(row)))


def _address(row: DeliveryRow) -> Address:
    return Address(SERVICE_LOG, Purpose.MAIL, (row["id"],))


class Readers:
    """A trial's people who have an address."""

    def __init__(self, tx: Transaction, trial_id: str) -> None:
        self._trial_id = trial_id
        self._principals = [principal for principal in all_principals(tx) if principal.email]

    def holding(self, *roles: Role, site: str | None = None) -> list[Principal]:
        """Those with one of these roles at this site, or with no `site`, at all sites."""

        def fits(grant: Grant) -> bool:
            covers = grant.sites is None if site is None else grant.covers(site)
            return grant.role in roles and grant.reaches(self._trial_id) and covers

        return [principal for principal in self._principals if any(map(fits, principal.grants))]
