"""Finding people, and who has access to a trial."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from pydantic import Field
from sqlalchemy import select

from app.access.models import Principal
from app.access.registry import all_principals
from app.access.tables import LoginRow, logins
from app.core.context import Call
from app.core.errors import NotFound
from app.core.pagination import Page, page_after
from app.core.permissions import Action, Role
from app.core.text import fold, quoted
from app.core.validation import omitted
from app.design.elements import Site
from app.people.grants import as_seen_by
from app.storage.transaction import Transaction
from app.tabular.writing import Download, table_chunks
from app.trials.tables import trials
from app.trials.trial import State, load_trial, read_trial

Status = Literal["system", "invited", "expired", "person", "revoked"]


class ListedPrincipal(Principal):
    status: Status = Field(description="A `system` has a token only. A `person` has set a password.")
    last_sign_in: str | None = omitted("To the console.")


@dataclass(frozen=True)
class Search:
    text: str | None = None  # part of a name, an address or an organisation
    role: Role | None = None
    trial: str | None = None
    status: Status | None = None

    def finds(self, account: ListedPrincipal) -> bool:
        texts = (account.name, account.email or "", account.organisation)
        if self.text and not any(fold(self.text) in fold(text) for text in texts):
            return False
        fitting = (grant for grant in account.grants if self.role in (None, grant.role))
        if (self.role or self.trial) and not any(
            not self.trial or grant.reaches(self.trial) for grant in fitting
        ):
            return False
        return self.status in (None, account.status)


def _listed(tx: Transaction) -> Iterator[ListedPrincipal]:
    known = {login["key"]: login for login in tx.find(logins)}
    for principal in all_principals(tx):
        login = known.get(fold(principal.name))
        last = login["signed_in_at"] if login else None
        yield ListedPrincipal(
            **dict(principal), status=_status(principal, login, tx.now()), last_sign_in=last
        )


def _status(principal: Principal, login: LoginRow | None, now: str) -> Status:
    if principal.revoked_at:
        return "revoked"
    if login is None:
        return "system"
    if login["sealed"]:
        return "person"
    return "invited" if (login["invited_until"] or "") > now else "expired"


def _visible(call: Call) -> list[ListedPrincipal]:
    permit = call.caller.permit(Action.INVITE)
    with call.store.read() as tx:
        return [shown for account in _listed(tx) if (shown := as_seen_by(permit, account))]


def list_principals(call: Call, search: Search, cursor: str | None) -> Page[ListedPrincipal]:
    return page_after(filter(search.finds, _visible(call)), lambda account: fold(account.name), cursor)


def view(call: Call, name: str) -> ListedPrincipal:
    for account in _visible(call):
        if fold(account.name) == fold(name):
            return account
    raise NotFound(f"There is no principal {quoted(name)}.")


def sites_by_trial(call: Call) -> dict[str, tuple[Site, ...]]:
    """Of the trials in which the caller may give roles."""
    permit = call.caller.permit(Action.INVITE)
    with call.store.read() as tx:
        ids = sorted(tx.connection.scalars(select(trials.c.id).where(trials.c.state != State.DISCARDED)))
        own = (trial_id for trial_id in ids if any(grant.reaches(trial_id) for grant in permit.grants))
        return {trial_id: load_trial(tx, trial_id).design.sites for trial_id in own}


ACCESS_COLUMNS = [
    "name",
    "email",
    "organisation",
    "role",
    "sites",
    "blinded",
    "granted_at",
    "ended_at",
    "status",
    "last_sign_in",
]


def export_access(call: Call, trial_id: str, format: str) -> Download:
    """A row for each grant that reaches the trial or ever did.

    Admins are among them, since they can give any.
    """
    with read_trial(call, trial_id, Action.LIST_ACCESS) as context:
        accounts = list(_listed(context.tx))
    rows = [
        [
            account.name,
            account.email,
            account.organisation,
            grant.role.value,
            ", ".join(grant.sites or ["all"]),
            "yes" if grant.blinded else "no",
            grant.granted_at,
            grant.ended_at,
            account.status,
            account.last_sign_in,
        ]
        for account in accounts
        for grant in account.all_grants
        if grant.reaches(trial_id)
    ]
    return Download(f"{trial_id}-access", format, table_chunks(format, ACCESS_COLUMNS, rows, "Access"))
