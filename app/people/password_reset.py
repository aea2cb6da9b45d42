"""A forgotten password: a short-lived link, mailed to the account's own address."""

import secrets
from contextlib import suppress

from app.access.logins import Secrets, open_secrets, save_login, set_password
from app.access.models import HOST, Principal
from app.access.registry import Registry, all_principals, find_principal
from app.access.tables import logins
from app.audit.log import lock_log
from app.audit.refusals import Allowance
from app.core.clock import earlier, later
from app.core.errors import NotFound, Refusal
from app.core.text import compact_json, fold, is_one_line
from app.integrations.mail.queue import Mail, queue
from app.proof.events import SERVICE_LOG
from app.proof.events.accounts import ResetAsked
from app.storage.store import Store
from app.storage.transaction import Transaction

LINK_SECONDS = 30 * 60
SECONDS_BETWEEN_LINKS = 5 * 60
STRANGERS = "/forgotten passwords"  # No account's name has a slash.


def ask_for_reset(store: Store, who: str) -> None:
    """Mail a link to each account that has this name or address, and a password.

    The asker is told nothing.
    """
    if not store.settings.sends_mail or not store.allowances.setdefault(STRANGERS, Allowance()).take():
        return
    with suppress(Refusal):
        with store.read() as tx:
            if not _may_get_a_link(tx, who):
                return
        with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
            for person in _may_get_a_link(tx, who):
                save_login(tx, person.name, reset_asked_at=tx.now())
                log.append(ResetAsked(principal=person.name, organisation=person.organisation), HOST)
                queue(tx, [(person, _mail(tx, person))])


def _may_get_a_link(tx: Transaction, who: str) -> list[Principal]:
    found = []
    for person in all_principals(tx):
        if person.email and not person.revoked_at and fold(who) in (fold(person.name), fold(person.email)):
            login = tx.one(logins, key=fold(person.name))
            if login and login["sealed"] and (login["reset_asked_at"] or "") < earlier(SECONDS_BETWEEN_LINKS):
                found.append(person)
    return found


def _mail(tx: Transaction, person: Principal) -> Mail:
    until = later(LINK_SECONDS)
    text = (
        f"Someone has asked for a new password for the account {person.name}. If that was not you, do "
        "nothing.\n\n"
        f"Set one at this link. It works once, for {LINK_SECONDS // 60} minutes."
    )
    path = (
        f"/new-password/{until.encode().hex()}-{fold(person.name).encode().hex()}-{_proof(tx, person, until)}"
    )
    return Mail(kind="password", subject="A new password for Sealedlot", text=text, path=path)


def _held(tx: Transaction, person: Principal) -> Secrets | None:
    return open_secrets(tx, tx.one(logins, key=fold(person.name)))


def _proof(tx: Transaction, person: Principal, until: str) -> str:
    """A keyed hash of how the account stands, so that a new password, address or token ends every link."""
    held = _held(tx, person)
    state = [person.name, until, held and held.password_hash, person.email_changes, person.rotations]
    return tx.keyring.digest("password reset", compact_json(state)).hex()


def _holder(tx: Transaction, secret: str) -> Principal:
    with suppress(ValueError):
        until, name, proof = secret.split("-")
        until = bytes.fromhex(until).decode()
        name = bytes.fromhex(name).decode()
        person = find_principal(tx, name) if is_one_line(name) and until > tx.now() else None
        if (
            person
            and not person.revoked_at
            and secrets.compare_digest(proof.encode(), _proof(tx, person, until).encode())
        ):
            return person
    raise NotFound(
        "This link was used already, or has expired. Ask for a new one on the sign-in page.",
        says_what_to_do=True,
    )


def name_to_reset(store: Store, secret: str) -> str:
    with store.read() as tx:
        return _holder(tx, secret).name


def reset_password(store: Store, secret: str, password: str) -> None:
    """It ends the person's sessions. Their one-time codes stay, so a mailbox alone signs nobody in."""
    name_to_reset(store, secret)  # A wrong link never takes the lock.
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        person = _holder(tx, secret)
        set_password(Registry(tx, log, person.actor), person.name, password, _held(tx, person))
