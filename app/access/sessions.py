"""Signing in to the console, and staying signed in."""

import secrets
import threading
from contextlib import suppress
from dataclasses import dataclass, replace

from app.access.logins import Secrets, hash_password, open_secrets, save_login, set_password
from app.access.models import Principal, parse_principal
from app.access.registry import Registry
from app.access.tables import logins, principals, sessions
from app.audit.log import Log
from app.call import Call
from app.proof.events import SERVICE_LOG, Event
from app.refusals import Refusal
from app.storage.store import Store
from app.storage.transaction import Row, Transaction, later
from app.text import fold, is_one_line

LONGEST_SESSION = 12 * 3600
FREE_TRIES = 5
# Short, because anyone who knows a name can cause the wait, and that person may have to unblind.
LONGEST_WAIT = 60

# Hashing takes memory, and needs no account.
_hashing = threading.BoundedSemaphore(2)


class WrongSecret(Exception):
    """A password or code was wrong. `field` says which, where that is safe to say."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


@dataclass(frozen=True)
class Session:
    call: Call
    principal: Principal
    hash: bytes
    has_totp: bool


def _hash(store: Store, cookie: str) -> bytes:
    return store.keyring.digest("session", cookie.encode(errors="replace"))


def _may_try(tx: Transaction, name: str) -> tuple[Row, Row, Secrets] | None:
    account = tx.one(principals, key=fold(name)) if is_one_line(name) else None
    login = tx.one(logins, key=fold(name)) if account and account["token_hash"] else None
    held = open_secrets(tx, login)
    if account and login and held and not tx.now() < (login["wait_until"] or "") <= later(LONGEST_WAIT):
        return account, login, held
    return None


def sign_in(store: Store, name: str, password: str, code: str) -> str:
    """The session's cookie. A wrong name, password or code, and a wait, all get one answer."""
    with store.read() as tx:
        found = _may_try(tx, name)
    with _hashing:
        right = found[2].has_password(password) if found else not hash_password(password)
    if found and (cookie := _conclude(store, name, found[2].password_hash if right else None, code)):
        return cookie
    raise WrongSecret("", "The name, password or code is wrong. After several wrong tries, wait a minute.")


def _conclude(store: Store, name: str, matched_hash: str | None, code: str) -> str | None:
    with store.write() as tx:
        log = Log(tx, SERVICE_LOG)
        # Again under the lock, so that guesses sent together wait like any others.
        if (found := _may_try(tx, name)) is None:
            return None
        account, login, held = found
        actor = parse_principal(account["document"]).actor
        if held.password_hash != matched_hash or (after := held.after_code(code)) is None:
            failures = login["failures"] + 1
            wait = min(2 ** min(failures - FREE_TRIES + 2, 10), LONGEST_WAIT) if failures >= FREE_TRIES else 0
            save_login(tx, name, failures=failures, wait_until=later(wait) if wait else None)
            log.append(Event.SIGN_IN_FAILED, actor, {"failures": failures})
            return None
        save_login(tx, name, after, failures=0, wait_until=None)
        log.append(Event.SIGNED_IN, actor, {})
        tx.connection.execute(sessions.delete().where(sessions.c.ends_at < tx.now()))
        cookie = secrets.token_urlsafe(32)
        row = {"hash": _hash(store, cookie), "key": account["key"], "credential": account["token_hash"]}
        tx.insert(sessions, [row | {"seen_at": tx.now(), "ends_at": later(LONGEST_SESSION), "failures": 0}])
    return cookie


def resume(store: Store, cookie: str) -> Session | None:
    idle = store.settings.idle_minutes * 60
    with store.read() as tx:
        row = tx.one(sessions, hash=_hash(store, cookie))
        if row is None or row["ends_at"] < tx.now() or row["seen_at"] < later(-idle):
            return None
        if (account := tx.one(principals, token_hash=row["credential"])) is None:
            return None
        held = open_secrets(tx, tx.one(logins, key=row["key"]))
    if row["seen_at"] < later(-idle / 30):
        _touch(store, row["hash"])
    principal = parse_principal(account["document"])
    call = Call(store, principal.as_caller(row["credential"]))
    return Session(call, principal, row["hash"], bool(held and held.totp))


def _touch(store: Store, session_hash: bytes) -> None:
    with suppress(Refusal), store.write() as tx:
        if row := tx.one(sessions, lock=True, hash=session_hash):
            tx.update(sessions, [row | {"seen_at": tx.now()}])


def sign_out(session: Session) -> None:
    with session.call.store.write() as tx:
        tx.connection.execute(sessions.delete().where(sessions.c.hash == session.hash))


def confirm_password(session: Session, password: str) -> Secrets:
    """Failures count against this session alone, so nobody else can make an emergency wait."""
    store = session.call.store
    with store.read() as tx:
        held = open_secrets(tx, tx.one(logins, key=fold(session.principal.name)))
    right = held is not None and held.has_password(password)
    with store.write() as tx:
        log, row = Log(tx, SERVICE_LOG), tx.one(sessions, lock=True, hash=session.hash)
        if row:
            failures = 0 if right else row["failures"] + 1
            tx.update(sessions, [row | {"failures": failures}])
            if not right:
                log.append(Event.SIGN_IN_FAILED, session.principal.actor, {"failures": failures})
            if failures >= FREE_TRIES:
                tx.connection.execute(sessions.delete().where(sessions.c.hash == session.hash))
    if not (right and row and held):
        raise WrongSecret("password", "That is not your password. Nothing was done.")
    return held


def change_password(session: Session, password: str, new: str) -> None:
    held = confirm_password(session, password)
    with session.call.store.write() as tx:
        registry = Registry(tx, Log(tx, SERVICE_LOG), session.principal.actor)
        set_password(registry, session.principal.name, new, held)


def set_up_totp(session: Session, password: str, secret: str, code: str) -> None:
    held = replace(confirm_password(session, password), totp=secret, last_step=0).after_code(code)
    if held is None:
        raise WrongSecret("code", "That is not the app's current code. Check that its clock is right.")
    with session.call.store.write() as tx:
        Registry(tx, Log(tx, SERVICE_LOG), session.principal.actor).log(
            Event.TOTP_SET, session.principal.name
        )
        save_login(tx, session.principal.name, held)
