"""An account's mail address, and which notices go to it."""

from pydantic import Field

from app.access.gate import current_caller
from app.access.idempotency import idempotent
from app.access.models import CheckedPrincipal, Principal
from app.access.principals import managing, still_manages
from app.access.registry import Registry, find_principal
from app.access.sessions import Session, changing_own_login, confirm_password
from app.access.tables import logins
from app.audit.log import lock_log
from app.core.addresses import Email, Notice
from app.core.context import Call
from app.core.text import fold
from app.core.validation import Model
from app.integrations.mail.queue import Mail, queue
from app.people.grants import shared_addresses
from app.proof.events import SERVICE_LOG


class NewEmail(Model):
    email: Email | None = Field(description="Null removes it.")


class NoticesOff(Model):
    off: tuple[Notice, ...] = Field(
        max_length=50, description="All others are on. That of an unblinding always is."
    )


def _change(call: Call, registry: Registry, name: str, email: str | None) -> Principal:
    """The old address is told, since whoever has the new one can get a new password."""
    before = find_principal(registry.tx, name)
    after = registry.set_email(name, email)
    if before and before.email != after.email and call.store.settings.sends_mail:
        text = (
            f"{call.caller.name} has changed the mail address of the account {after.name}, "
            "so this one gets no further mail. If you did not expect that, tell your admin."
        )
        queue(
            registry.tx,
            [(before, Mail(kind="address", subject="Your address in Sealedlot was changed", text=text))],
        )
    return after


@idempotent(still_manages)
def set_email(call: Call, name: str, new: NewEmail) -> CheckedPrincipal:
    with managing(call) as registry:
        after = _change(call, registry, name, new.email)
        warnings = shared_addresses(registry.tx, [after.email])
        login = registry.tx.one(logins, key=fold(name))
    if login and not login["sealed"] and not login["invitation_hash"]:
        warnings.append("No earlier invitation works now. Invite them again.")
    return CheckedPrincipal(**dict(after), warnings=warnings or None)


def set_own_email(session: Session, password: str, new: NewEmail) -> None:
    confirm_password(session, password)
    with changing_own_login(session) as registry:
        _change(session.call, registry, session.principal.name, new.email)


@idempotent(lambda *_: None)
def set_own_notices(call: Call, notices: NoticesOff) -> Principal:
    with call.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        caller = current_caller(tx, call.caller)
        return Registry(tx, log, caller.actor("none")).set_notices_off(caller.name, notices.off)
