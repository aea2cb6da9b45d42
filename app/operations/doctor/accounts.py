"""Principals and their sign-ins, against the service log."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from app.access.logins import open_secrets
from app.access.models import Principal
from app.access.registry import all_principals
from app.access.tables import logins
from app.audit.reader import Entry
from app.core.text import fold, quoted
from app.operations.doctor.findings import Report
from app.proof.events import SERVICE_LOG, event_of
from app.proof.events.accounts import (
    AboutAccount,
    EmailSet,
    GrantAdded,
    GrantEnded,
    PasswordSet,
    PrincipalInvited,
    PrincipalRevoked,
    TokenRotated,
    TotpSet,
)
from app.proof.events.trials import TrialCreated
from app.storage.transaction import Transaction


@dataclass
class Account:
    grants: list[str] = field(default_factory=list)
    ever_granted: int = 0
    rotations: int = 0
    revoked: bool = False
    addresses: int = 0


@dataclass
class Login:
    has_password: bool = False
    invited: bool = False
    has_totp: bool = False


def _grant(data: Mapping[str, Any]) -> str:
    return json.dumps([data.get(name) for name in ("role", "trial", "sites", "blinded")])


def _stored(principal: Principal) -> Account:
    grants = sorted(_grant(grant.model_dump(mode="json")) for grant in principal.grants)
    return Account(
        grants,
        len(principal.all_grants),
        principal.rotations,
        principal.revoked_at is not None,
        principal.email_changes,
    )


class Accounts:
    """What the service log says."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.accounts: dict[str, Account] = {}
        self.logins: dict[str, Login] = {}
        self.trials: set[str] = set()
        for entry in entries:
            event = event_of(entry)
            if isinstance(event, TrialCreated):
                self.trials.add(event.trial)
            elif isinstance(event, AboutAccount):
                self._follow(event)

    def _follow(self, event: AboutAccount) -> None:
        key = fold(event.principal)
        account = self.accounts.setdefault(key, Account())
        match event:
            case GrantAdded():
                account.grants = sorted([*account.grants, _grant(event.data())])
                account.ever_granted += 1
            case GrantEnded() if _grant(event.data()) in account.grants:
                account.grants.remove(_grant(event.data()))
            case TokenRotated():
                account.rotations += 1
            case EmailSet():
                account.addresses += 1
            case PrincipalRevoked():
                account.grants = []
                account.revoked = True
            case PrincipalInvited():
                self.logins.setdefault(key, Login()).invited = True
            case PasswordSet():
                self.logins[key] = Login(has_password=True)
            case TotpSet():
                self.logins.setdefault(key, Login()).has_totp = True


def check_principals(report: Report, tx: Transaction, logged: Accounts) -> None:
    stored = {fold(principal.name): _stored(principal) for principal in all_principals(tx)}
    report.compare(
        "principals", SERVICE_LOG, "the grants, token, address or revocation of", logged.accounts, stored
    )


def check_logins(report: Report, tx: Transaction, logged: Accounts) -> None:
    rows = {row["key"]: row for row in tx.find(logins)}
    expected = {key: (login.has_password, login.invited) for key, login in logged.logins.items()}
    stored = {key: (bool(row["sealed"]), bool(row["invitation_hash"])) for key, row in rows.items()}
    report.compare("logins", SERVICE_LOG, "the password or invitation of", expected, stored)
    for key, login in logged.logins.items():
        # A new password may keep the codes or end them, so only codes that were set since are certain.
        if login.has_totp and (held := open_secrets(tx, rows.get(key))) and not held.totp:
            report.add("logins", SERVICE_LOG, f"The one-time codes of {quoted(key)} are gone.")
