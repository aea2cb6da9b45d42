"""Changes to principals. Each goes in the service log, and in the log of every trial that it reaches."""

import secrets
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from app.access.models import (
    HOST,
    HeldGrant,
    NewPrincipal,
    Principal,
    PrincipalWithToken,
    check_separation,
    parse_principal,
)
from app.access.tables import PrincipalRow, logins, principals
from app.audit.log import Log, trial_logs
from app.core.addresses import Notice
from app.core.errors import AlreadyExists, InvalidRequest, LogRolledBack, NotFound, WrongState
from app.core.permissions import Grant
from app.core.text import fold, quoted
from app.proof.events import SERVICE_LOG
from app.proof.events.accounts import (
    AboutAccount,
    EmailSet,
    GrantAdded,
    GrantEnded,
    GrantInherited,
    PrincipalCreated,
    PrincipalRevoked,
    TokenRotated,
)
from app.proof.events.base import Event
from app.storage.transaction import Transaction

MAX_GRANTS = 1000
REVOCATION = "revocation"
# These never wait for a trial's recovery, which logs them afterwards.
URGENT = (PrincipalRevoked, GrantEnded, TokenRotated)


def all_principals(tx: Transaction) -> list[Principal]:
    rows = sorted(tx.find(principals), key=lambda row: row["key"])
    return [parse_principal(row["document"]) for row in rows]


def find_principal(tx: Transaction, name: str) -> Principal | None:
    row = tx.one(principals, key=fold(name))
    return parse_principal(row["document"]) if row else None


def note_first_use(tx: Transaction, name: str) -> None:
    """Call this under the service log's lock, before the account is let in."""
    if (row := tx.one(principals, key=fold(name))) and row["unused"]:
        tx.update(principals, [row | {"unused": None}])


def _about_grant(principal: Principal, grant: HeldGrant) -> dict[str, Any]:
    """The fields that every event about a grant has."""
    named = {"principal": principal.name, "organisation": principal.organisation}
    return named | grant.model_dump(mode="json", include={"role", "trial", "sites", "blinded"})


def log_inherited_grants(tx: Transaction, log: Log, trial_id: str, actor: Mapping[str, str]) -> None:
    """A new trial's log starts with every grant that ever reached it, so its auditor sees all accounts."""
    for principal in all_principals(tx):
        for grant in principal.all_grants:
            if grant.reaches(trial_id):
                about = _about_grant(principal, grant)
                log.append(
                    GrantInherited(**about, granted_at=grant.granted_at, ended_at=grant.ended_at), actor
                )


class Registry:
    """Works under the service log's lock, which creating a trial takes too, so no trial misses a grant."""

    def __init__(self, tx: Transaction, service_log: Log, actor: Mapping[str, str]) -> None:
        self.tx = tx
        self._service_log = service_log
        self._actor = actor
        self._trial_logs: dict[str, Log] = {}

    def create(self, new: NewPrincipal, token: str | None = None) -> PrincipalWithToken:
        if find_principal(self.tx, new.name):
            raise AlreadyExists(f"The name {quoted(new.name)} is taken. Names are never used again.")
        principal = Principal(
            name=new.name, organisation=new.organisation or "", email=new.email, created_at=self.tx.now()
        )
        self._log(PrincipalCreated(principal=principal.name, organisation=principal.organisation), [])
        for grant in new.grants:
            principal = self._with_grant(principal, grant)
        row, reply = self._with_token(principal, token)
        self.tx.insert(principals, [row | {"unused": 1}])
        return reply

    def rotate(self, name: str) -> PrincipalWithToken:
        principal = self.log(TokenRotated, name)
        self._keep_fact(principal, token=(self._active(name)[1]["token_hash"] or b"").hex())
        row, reply = self._with_token(principal.model_copy(update={"rotations": principal.rotations + 1}))
        self.tx.update(principals, [row | {"unused": self._active(name)[1]["unused"]}])
        # Rotating answers a leak, and an invitation may be what leaked.
        self._end_invitation(row["key"])
        return reply

    def _end_invitation(self, key: str) -> None:
        if login := self.tx.one(logins, key=key):
            self.tx.update(logins, [login | {"invitation_hash": None, "invited_until": None}])

    def revoke(self, name: str) -> Principal:
        principal, row = self._active(name)
        self.log(PrincipalRevoked, name)
        self._keep_fact(principal, revoked=True)
        principal = self._without(principal, principal.grants).model_copy(
            update={"revoked_at": self.tx.now()}
        )
        return self._save(principal, row | {"token_hash": None})

    def add_grant(self, name: str, grant: Grant) -> Principal:
        principal, row = self._active(name)
        return self._save(self._with_grant(principal, grant), row)

    def end_grant(self, name: str, grant_id: int) -> Principal:
        principal, row = self._active(name)
        ending = tuple(grant for grant in principal.grants if grant.id == grant_id)
        if not ending:
            raise NotFound(f"{quoted(principal.name)} holds no grant with that id.")
        self._log(GrantEnded(**_about_grant(principal, ending[0])), ending)
        self._keep_fact(principal, grant=grant_id, granted_at=ending[0].granted_at)
        return self._save(self._without(principal, ending), row)

    def set_email(self, name: str, email: str | None) -> Principal:
        principal, row = self._active(name)
        if email == principal.email:
            return principal
        self.log(EmailSet, name)
        if principal.email:
            # The old address may have been a stranger's.
            self._end_invitation(row["key"])
        return self._save(
            principal.model_copy(update={"email": email, "email_changes": principal.email_changes + 1}), row
        )

    def set_notices_off(self, name: str, off: Iterable[Notice]) -> Principal:
        principal, row = self._active(name)
        return self._save(principal.model_copy(update={"notices_off": tuple(sorted(set(off)))}), row)

    def _keep_fact(self, principal: Principal, **what: object) -> None:
        """Keep a revocation outside the database too, so that no restore brings the access back."""
        fact = {"principal": principal.name, "created_at": principal.created_at, **what}
        self.tx.after_commit.append(partial(self.tx.checkpoints.facts.keep, SERVICE_LOG, REVOCATION, fact))

    def repeat_kept_revocations(self) -> list[str]:
        """Revoke again whatever a restore has brought back, and say what that was."""
        done = []
        for fact in self.tx.checkpoints.facts.read(SERVICE_LOG, REVOCATION):
            name = fact["principal"]
            principal = find_principal(self.tx, name)
            if principal is None or principal.revoked_at or principal.created_at != fact["created_at"]:
                continue
            held = {(grant.id, grant.granted_at) for grant in principal.grants}
            if fact.get("revoked"):
                self.revoke(name)
                done.append(f"{name} is revoked again.")
            elif (fact.get("grant"), fact.get("granted_at")) in held:
                self.end_grant(name, fact["grant"])
                done.append(f"A grant of {name} is ended again.")
            elif fact.get("token") == (self._active(name)[1]["token_hash"] or b"").hex():
                self.rotate(name)
                done.append(
                    f"The token of {name} had been replaced, and the new one is lost. Rotate it again."
                )
        return done

    def log(self, kind: type[AboutAccount], name: str) -> Principal:
        """Log something that was done to an active account, and return the account."""
        principal, _ = self._active(name)
        self._log(kind(principal=principal.name, organisation=principal.organisation), principal.grants)
        return principal

    def _active(self, name: str) -> tuple[Principal, PrincipalRow]:
        if (row := self.tx.one(principals, key=fold(name))) is None:
            raise NotFound(f"There is no principal {quoted(name)}.")
        principal = parse_principal(row["document"])
        if principal.revoked_at:
            raise WrongState(f"{quoted(principal.name)} is revoked, which is final. Create a new principal.")
        return principal, row

    def _with_grant(self, principal: Principal, grant: Grant) -> Principal:
        if len(principal.all_grants) >= MAX_GRANTS:
            raise InvalidRequest(f"A principal can be given {MAX_GRANTS:,} grants at most.")
        held = HeldGrant(**dict(grant), id=len(principal.all_grants) + 1, granted_at=self.tx.now())
        check_separation((*principal.all_grants, held))
        self._log(GrantAdded(**_about_grant(principal, held)), [held])
        return principal.model_copy(update={"grants": (*principal.grants, held)})

    def _without(self, principal: Principal, ending: tuple[HeldGrant, ...]) -> Principal:
        how = {"ended_at": self.tx.now(), "never_used": bool(self._active(principal.name)[1]["unused"])}
        ended = tuple(grant.model_copy(update=how) for grant in ending)
        kept = tuple(grant for grant in principal.grants if grant not in ending)
        after = principal.model_copy(update={"grants": kept, "past_grants": principal.past_grants + ended})
        lost_admin = principal.is_admin and not after.is_admin
        # The host can always make another admin.
        if (
            lost_admin
            and self._actor != HOST
            and sum(other.is_admin for other in all_principals(self.tx)) == 1
        ):
            raise WrongState("This is the last admin. Create another one first.")
        return after

    def _with_token(
        self, principal: Principal, token: str | None = None
    ) -> tuple[PrincipalRow, PrincipalWithToken]:
        token = token or f"slot_{secrets.token_hex(32)}"
        row: PrincipalRow = {
            "key": fold(principal.name),
            "token_hash": self.tx.keyring.token_hash(token.strip().encode()),
            "document": principal.model_dump_json(),
            "unused": None,
        }
        return row, PrincipalWithToken(**dict(principal), token=token)

    def _save(self, principal: Principal, row: PrincipalRow) -> Principal:
        self.tx.update(principals, [row | {"document": principal.model_dump_json()}])
        return principal

    def _log(self, event: Event, grants: Iterable[Grant]) -> None:
        self._service_log.append(event, self._actor)
        grants = list(grants)
        for name in trial_logs(self.tx):
            if not any(grant.reaches(name.removeprefix("trial/")) for grant in grants):
                continue
            if name not in self._trial_logs:
                try:
                    self._trial_logs[name] = Log(self.tx, name)
                except LogRolledBack:
                    if isinstance(event, URGENT):
                        continue
                    raise
            self._trial_logs[name].append(event, self._actor)
            self._trial_logs[name].save()


def log_grants_ended_since(tx: Transaction, log: Log, time: str) -> None:
    """Log what was revoked while a trial's log awaited its recovery."""
    for principal in all_principals(tx):
        for grant in principal.past_grants:
            if grant.reaches(log.name.removeprefix("trial/")) and (grant.ended_at or "") > time:
                log.append(GrantEnded(**_about_grant(principal, grant)), HOST)
