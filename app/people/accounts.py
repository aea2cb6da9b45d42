"""Creating accounts, granting roles and inviting, by an admin or a trial's manager."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from app.access.gate import current_caller
from app.access.idempotency import idempotent
from app.access.logins import Invitation, make_invitation
from app.access.models import CheckedPrincipal, NewPrincipal, Principal, PrincipalWithToken
from app.access.registry import Registry, find_principal
from app.audit.log import lock_log
from app.core.clock import in_zone
from app.core.context import Call
from app.core.errors import Forbidden, NotFound
from app.core.permissions import Action, Grant, Permit
from app.core.text import quoted
from app.integrations.mail.queue import Mail, queue
from app.people.grants import (
    as_seen_by,
    lifts_blinding,
    require_fit,
    require_may_give,
    shared_addresses,
    warnings_of,
)
from app.proof.events import SERVICE_LOG


@dataclass(frozen=True)
class Inviter:
    """An admin or a manager, who holds the service log's lock."""

    registry: Registry
    permit: Permit
    sends_mail: bool

    def account(self, name: str) -> Principal:
        if (principal := find_principal(self.registry.tx, name)) is None:
            raise NotFound(f"There is no principal {quoted(name)}.")
        return principal

    def create(self, new: NewPrincipal) -> PrincipalWithToken:
        tx = self.registry.tx
        require_may_give(self.permit, new.grants)
        require_fit(tx, new.grants)
        return self.registry.create(new).model_copy(
            update={"warnings": warnings_of(tx, (), new.grants) or None}
        )

    def add_grant(self, name: str, grant: Grant) -> CheckedPrincipal:
        tx = self.registry.tx
        before = self.account(name)
        require_may_give(self.permit, [grant])
        if not before.all_grants:
            require_may_give(self.permit, [])
        require_fit(tx, [grant])
        after = self._shown(self.registry.add_grant(name, grant))
        return CheckedPrincipal(**dict(after), warnings=warnings_of(tx, before.grants, [grant]) or None)

    def end_grant(self, name: str, grant_id: int) -> CheckedPrincipal:
        before = self.account(name)
        ended = [grant for grant in before.grants if grant.id == grant_id]
        require_may_give(self.permit, ended)
        warnings = [
            f"The account is no longer blinded in {grant.trial}, and keeps another role there."
            for grant in ended
            if lifts_blinding(before, grant)
        ]
        after = self._shown(self.registry.end_grant(name, grant_id))
        return CheckedPrincipal(**dict(after), warnings=warnings or None)

    def invite(self, name: str) -> Invitation:
        """A link lets its holder become the person, so a manager must be able to give all they ever had."""
        person = self.account(name)
        require_may_give(self.permit, person.all_grants)
        invitation = make_invitation(self.registry, name)
        if self.sends_mail and person.email:
            text = (
                f"{self.permit.caller.name} has invited you to Sealedlot, where you sign in as: "
                f"{person.name}\n\n"
                "Set your password at this link. It works once, until "
                f"{in_zone(invitation.expires_at, None)}."
            )
            mail = Mail(
                kind="invitation",
                subject="Your invitation to Sealedlot",
                text=text,
                path=invitation.path or "",
            )
            queue(self.registry.tx, [(person, mail)])
            invitation.mailed = True
        return invitation

    def _shown(self, principal: Principal) -> Principal:
        shown = as_seen_by(self.permit, principal)
        assert shown, "the caller has just dealt with one of its grants"
        return shown


@contextmanager
def inviting(call: Call) -> Iterator[Inviter]:
    with call.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        permit = current_caller(tx, call.caller).permit(Action.INVITE)
        yield Inviter(Registry(tx, log, permit.actor), permit, call.store.settings.sends_mail)


def still_invites(call: Call, _: Mapping[str, Any], reply: object) -> None:
    with call.store.read() as tx:
        permit = current_caller(tx, call.caller).permit(Action.INVITE)
    if isinstance(reply, Principal) and as_seen_by(permit, reply) != reply:
        raise Forbidden("This was done before, and your access no longer covers its reply.")


@idempotent(still_invites)
def create(call: Call, new: NewPrincipal) -> PrincipalWithToken:
    with inviting(call) as inviter:
        created = inviter.create(new)
        warnings = [*(created.warnings or ()), *shared_addresses(inviter.registry.tx, [new.email])]
    return created.model_copy(update={"warnings": warnings or None})


@idempotent(still_invites)
def add_grant(call: Call, name: str, grant: Grant) -> CheckedPrincipal:
    with inviting(call) as inviter:
        return inviter.add_grant(name, grant)


@idempotent(still_invites)
def end_grant(call: Call, name: str, grant_id: int) -> CheckedPrincipal:
    with inviting(call) as inviter:
        return inviter.end_grant(name, grant_id)


@idempotent(still_invites)
def invite(call: Call, name: str) -> Invitation:
    with inviting(call) as inviter:
        return inviter.invite(name)
