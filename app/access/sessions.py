"""Signing in to the console, and staying signed in."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from app.access.logins import Secrets, end_sessions, hash_password, open_secrets, save_login, set_password
from app.access.models import Principal, parse_principal
from app.access.registry import Registry, note_first_use
from app.access.tables import LoginRow, PrincipalRow, SessionRow, logins, principals, sessions
from app.audit.log import lock_log
from app.core.clock import earlier, later
from app.core.context import Call
from app.core.errors import Refusal, Unauthenticated
from app.core.text import fold, is_one_line
from app.proof.events import SERVICE_LOG
from app.proof.events.accounts import SignedIn, SignInFailed, TotpSet
from app.storage.store import Store
from app.storage.transaction import Transaction

LONGEST_SESSION = 12 * 3600
FREE_TRIES = 5
# Short, because anyone who knows a name can cause the wait, and that person may have to unblind.
LONGEST_WAIT = 60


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


@dataclass(frozen=True)
class _Account:
    principal: PrincipalRow
    credential: bytes
    login: LoginRow
    held: Secrets
    own_browser: bool


def browser_mark(store: Store, name: str) -> str:
    """A cookie for a browser in which the person has signed in. Others' failures do not make it wait."""
    return store.keyring.digest("browser", fold(name).encode(errors="replace")).hex()


def _may_try(tx: Transaction, name: str, marked: bool) -> _Account | None:
    """The account, if it has a password and need not wait after wrong tries."""
    account = tx.one(principals, key=fold(name)) if is_one_line(name) else None
    if account is None or account["token_hash"] is None:
        return None
    login = tx.one(logins, key=fold(name))
    held = open_secrets(tx, login)
    if login is None or held is None:
        return None
    own_browser = marked and (login["own_failures"] or 0) < FREE_TRIES
    waiting = tx.now() < (login["wait_until"] or "") <= later(LONGEST_WAIT)
    if waiting and not own_browser:
        return None
    return _Account(account, account["token_hash"], login, held, own_browser)


def sign_in(store: Store, name: str, password: str, code: str, marks: Sequence[str] = ()) -> str:
    """The session's cookie. A wrong name, password or code, and a wait, all get one answer."""
    marked = browser_mark(store, name) in marks
    with store.read() as tx:
        found = _may_try(tx, name, marked)
    if found is None:
        hash_password(password)  # takes as long as checking one
    elif cookie := _conclude(
        store, name, marked, found.held if found.held.has_password(password) else None, code
    ):
        return cookie
    raise WrongSecret("", "The name, password or code is wrong. After several wrong tries, wait a minute.")


def _conclude(store: Store, name: str, marked: bool, matched: Secrets | None, code: str) -> str | None:
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        # Again under the lock, so that guesses sent together wait like any others.
        if (found := _may_try(tx, name, marked)) is None:
            return None
        account, login, held = found.principal, found.login, found.held
        actor = parse_principal(account["document"]).actor
        right = matched is not None and matched.password_hash == held.password_hash
        if not right or (after := held.after_code(code)) is None:
            failures, own = login["failures"] + 1, (login["own_failures"] or 0) + found.own_browser
            wait = min(2 ** min(failures - FREE_TRIES + 2, 10), LONGEST_WAIT) if failures >= FREE_TRIES else 0
            save_login(
                tx, name, failures=failures, own_failures=own, wait_until=later(wait) if wait else None
            )
            log.append(SignInFailed(failures=failures), actor)
            return None
        save_login(tx, name, after, failures=0, own_failures=0, wait_until=None, signed_in_at=tx.now())
        note_first_use(tx, name)
        log.append(SignedIn(), actor)
        tx.connection.execute(sessions.delete().where(sessions.c.ends_at < tx.now()))
        cookie = secrets.token_urlsafe(32)
        row = SessionRow(
            hash=_hash(store, cookie),
            key=account["key"],
            credential=found.credential,
            seen_at=tx.now(),
            ends_at=later(LONGEST_SESSION),
            failures=0,
        )
        tx.insert(sessions, [row])
    return cookie


def resume(store: Store, cookie: str) -> Session | None:
    idle = store.settings.idle_minutes * 60
    with store.read() as tx:
        row = tx.one(sessions, hash=_hash(store, cookie))
        if row is None or row["ends_at"] < tx.now() or row["seen_at"] < earlier(idle):
            return None
        if (account := tx.one(principals, token_hash=row["credential"])) is None:
            return None
        held = open_secrets(tx, tx.one(logins, key=row["key"]))
    if row["seen_at"] < earlier(idle / 30):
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
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        row = tx.one(sessions, lock=True, hash=session.hash)
        if row:
            failures = 0 if right else row["failures"] + 1
            tx.update(sessions, [row | {"failures": failures}])
            if not right:
                log.append(SignInFailed(failures=failures), session.principal.actor)
            if failures >= FREE_TRIES:
                tx.connection.execute(sessions.delete().where(sessions.c.hash == session.hash))
    if not (right and row and held):
        raise WrongSecret("password", "That is not your password. Nothing was done.")
    return held


@contextmanager
def changing_own_login(session: Session) -> Iterator[Registry]:
    with session.call.store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        registry = Registry(tx, log, session.principal.actor)
        # Whatever changed the login since the password was confirmed has ended this session.
        if tx.one(sessions, hash=session.hash) is None:
            raise Unauthenticated
        yield registry


def change_password(session: Session, password: str, new: str) -> None:
    held = confirm_password(session, password)
    with changing_own_login(session) as registry:
        set_password(registry, session.principal.name, new, held)


def set_up_totp(session: Session, password: str, secret: str, code: str) -> None:
    held = replace(confirm_password(session, password), totp=secret, last_step=0).after_code(code)
    if held is None:
        raise WrongSecret("code", "That is not the app's current code. Check that its clock is right.")
    with changing_own_login(session) as registry:
        name = registry.log(TotpSet, session.principal.name).name
        save_login(registry.tx, name, held)
        end_sessions(registry.tx, name, but=session.hash)
