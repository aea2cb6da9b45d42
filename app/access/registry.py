"""Changes to principals. Each goes in the service log, and in the log of every trial that it reaches."""

import secrets
from collections.abc import Iterable, Mapping
from typing import Any

from app.access.models import (
    HeldGrant,
    NewPrincipal,
    Principal,
    PrincipalWithToken,
    check_separation,
    parse_principal,
)
from app.access.tables import PrincipalRow, logins, principals
from app.audit.log import Log, trial_logs
from app.core.errors import AlreadyExists, InvalidRequest, NotFound, WrongState
from app.core.permissions import Grant
from app.core.text import fold, quoted
from app.proof.events import Event
from app.storage.transaction import Transaction

MAX_GRANTS = 1000


def all_principals(tx: Transaction) -> list[Principal]:
    rows = sorted(tx.find(principals), key=lambda row: row["key"])
    return [parse_principal(row["document"]) for row in rows]


def find_principal(tx: Transaction, name: str) -> Principal | None:
    row = tx.one(principals, key=fold(name))
    return parse_principal(row["document"]) if row else None


def _about(principal: Principal, grant: HeldGrant | None = None) -> dict[str, Any]:
    data = {"principal": principal.name, "organisation": principal.organisation}
    return data | (grant.model_dump(mode="json", include={"role", "trial", "sites"}) if grant else {})


def log_inherited_grants(tx: Transaction, log: Log, trial_id: str, actor: Mapping[str, str]) -> None:
    """A new trial's log starts with every grant that ever reached it, so its auditor sees all accounts."""
    for principal in all_principals(tx):
        for grant in principal.all_grants:
            if grant.reaches(trial_id):
                times = {"granted_at": grant.granted_at, "ended_at": grant.ended_at}
                log.append(Event.GRANT_INHERITED, actor, _about(principal, grant) | times)


class Registry:
    """Works under the service log's lock, which creating a trial takes too, so no trial misses a grant."""

    def __init__(self, tx: Transaction, service_log: Log, actor: Mapping[str, str]) -> None:
        self.tx, self._service_log, self._actor = tx, service_log, actor
        self._trial_logs: dict[str, Log] = {}

    def create(self, new: NewPrincipal, token: str | None = None) -> PrincipalWithToken:
        if find_principal(self.tx, new.name):
            raise AlreadyExists(f"The name {quoted(new.name)} is taken. Names are never used again.")
        principal = Principal(name=new.name, organisation=new.organisation or "", created_at=self.tx.now())
        self._log(Event.PRINCIPAL_CREATED, _about(principal), [])
        for grant in new.grants:
            principal = self._with_grant(principal, grant)
        row, reply = self._with_token(principal, token)
        self.tx.insert(principals, [row])
        return reply

    def rotate(self, name: str) -> PrincipalWithToken:
        principal = self.log(Event.TOKEN_ROTATED, name)
        row, reply = self._with_token(principal.model_copy(update={"rotations": principal.rotations + 1}))
        self.tx.update(principals, [row])
        # Rotating answers a leak, and an invitation may be what leaked.
        if login := self.tx.one(logins, key=row["key"]):
            self.tx.update(logins, [login | {"invitation_hash": None, "invited_until": None}])
        return reply

    def revoke(self, name: str) -> Principal:
        principal, row = self._active(name)
        self.log(Event.PRINCIPAL_REVOKED, name)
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
        self._log(Event.GRANT_ENDED, _about(principal, ending[0]), ending)
        return self._save(self._without(principal, ending), row)

    def log(self, event: Event, name: str) -> Principal:
        principal, _ = self._active(name)
        self._log(event, _about(principal), principal.grants)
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
        self._log(Event.GRANT_ADDED, _about(principal, held), [held])
        return principal.model_copy(update={"grants": (*principal.grants, held)})

    def _without(self, principal: Principal, ending: tuple[HeldGrant, ...]) -> Principal:
        ended = tuple(grant.model_copy(update={"ended_at": self.tx.now()}) for grant in ending)
        kept = tuple(grant for grant in principal.grants if grant not in ending)
        after = principal.model_copy(update={"grants": kept, "past_grants": principal.past_grants + ended})
        lost_admin = principal.is_admin and not after.is_admin
        if lost_admin and sum(other.is_admin for other in all_principals(self.tx)) == 1:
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
        }
        return row, PrincipalWithToken(**dict(principal), token=token)

    def _save(self, principal: Principal, row: PrincipalRow) -> Principal:
        self.tx.update(principals, [row | {"document": principal.model_dump_json()}])
        return principal

    def _log(self, event: Event, data: dict[str, Any], grants: Iterable[Grant]) -> None:
        self._service_log.append(event, self._actor, data)
        grants = list(grants)
        for name in trial_logs(self.tx):
            if any(grant.reaches(name.removeprefix("trial/")) for grant in grants):
                if name not in self._trial_logs:
                    self._trial_logs[name] = Log(self.tx, name)
                self._trial_logs[name].append(event, self._actor, data)
                self._trial_logs[name].save()
