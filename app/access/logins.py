"""A person's password and one-time codes, and the invitation that sets them."""

import base64
import json
import secrets
import time
import unicodedata
from dataclasses import asdict, dataclass, replace
from typing import Annotated, TypedDict, Unpack

from cryptography.exceptions import InvalidKey
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from cryptography.hazmat.primitives.twofactor.totp import TOTP
from pydantic import Field

from app.access.idempotency import ShownOnce
from app.access.models import Principal
from app.access.registry import Registry, find_principal
from app.access.tables import LoginRow, logins, sessions
from app.audit.log import lock_log
from app.core.clock import later
from app.core.errors import NotFound
from app.core.text import compact_json, fold
from app.core.validation import omitted
from app.proof.events import SERVICE_LOG
from app.proof.events.accounts import PasswordSet, PrincipalInvited
from app.storage.keyring import Address, Purpose
from app.storage.store import Store
from app.storage.transaction import Transaction

INVITATION_SECONDS = 3 * 24 * 3600
TOTP_STEP = 30

Password = Annotated[str, Field(min_length=12, max_length=200)]


class Invitation(ShownOnce):
    secret_field = "path"
    how_to_replace = "If you did not get the link, invite the person again."

    path: str | None = Field(
        description="Put the service's address before it, and give it to the person alone."
    )
    expires_at: str
    mailed: bool | None = omitted("True if the link is being mailed to the person too.")


def _bytes(password: str) -> bytes:
    # One password, typed on two keyboards, can arrive in two Unicode forms.
    return unicodedata.normalize("NFKC", password[:1000]).encode(errors="replace")


def hash_password(password: str) -> str:
    argon = Argon2id(salt=secrets.token_bytes(16), length=32, iterations=2, lanes=1, memory_cost=19 * 1024)
    return argon.derive_phc_encoded(_bytes(password))


def totp(secret: str) -> TOTP:
    return TOTP(base64.b32decode(secret), 6, SHA1(), TOTP_STEP)


@dataclass(frozen=True)
class Secrets:
    password_hash: str
    totp: str | None = None
    last_step: int = 0

    def has_password(self, password: str) -> bool:
        try:
            Argon2id.verify_phc_encoded(_bytes(password), self.password_hash)
        except InvalidKey:
            return False
        return True

    def after_code(self, code: str) -> "Secrets | None":
        """None for a wrong code. A right one works once, and allows a clock to be one step off."""
        if self.totp is None:
            return self
        now, typed = int(time.time()) // TOTP_STEP, "".join(code.split()).encode(errors="replace")
        for step in range(max(now - 1, self.last_step + 1), now + 2):
            if secrets.compare_digest(totp(self.totp).generate(step * TOTP_STEP), typed):
                return replace(self, last_step=step)
        return None


def _address(key: str) -> Address:
    return Address(SERVICE_LOG, Purpose.LOGIN, (key,))


def open_secrets(tx: Transaction, login: LoginRow | None) -> Secrets | None:
    if login is None or login["sealed"] is None:
        return None
    return Secrets(**json.loads(tx.decrypt(login["sealed"], _address(login["key"]))))


class LoginChanges(TypedDict, total=False):
    sealed: bytes | None
    invitation_hash: bytes | None
    invited_until: str | None
    failures: int
    wait_until: str | None
    own_failures: int | None
    signed_in_at: str | None
    reset_asked_at: str | None


def save_login(
    tx: Transaction, name: str, held: Secrets | None = None, **changes: Unpack[LoginChanges]
) -> None:
    """Change a person's login, or make it. Call this under the service log's lock."""
    key = fold(name)
    if held is not None:
        changes["sealed"] = tx.encrypt(compact_json(asdict(held)), _address(key))
    if row := tx.one(logins, key=key):
        row = {**row, **changes}
        tx.update(logins, [row])
        return
    row = LoginRow(
        key=key,
        sealed=None,
        invitation_hash=None,
        invited_until=None,
        failures=0,
        wait_until=None,
        own_failures=None,
        signed_in_at=None,
        reset_asked_at=None,
    )
    row = {**row, **changes}
    tx.insert(logins, [row])


def end_sessions(tx: Transaction, name: str, but: bytes = b"") -> None:
    tx.connection.execute(sessions.delete().where(sessions.c.key == fold(name), sessions.c.hash != but))


def set_password(registry: Registry, name: str, password: str, kept: Secrets | None = None) -> None:
    """Ends the person's sessions. Their one-time codes end too, unless they are `kept`."""
    registry.log(PasswordSet, name)
    held = replace(kept or Secrets(""), password_hash=hash_password(password))
    save_login(registry.tx, name, held, invitation_hash=None, invited_until=None, failures=0, wait_until=None)
    end_sessions(registry.tx, name)


def make_invitation(registry: Registry, name: str) -> Invitation:
    """The old password ends at once. The link's holder can become the person, so their trials all log it."""
    secret = secrets.token_urlsafe(32)
    until = later(INVITATION_SECONDS)
    registry.log(PrincipalInvited, name)
    digest = registry.tx.keyring.digest("invitation", secret.encode())
    save_login(registry.tx, name, sealed=None, invitation_hash=digest, invited_until=until)
    end_sessions(registry.tx, name)
    return Invitation(path=f"/invitation/{secret}", expires_at=until)


def _invited(tx: Transaction, secret: str) -> Principal:
    login = tx.one(logins, invitation_hash=tx.keyring.digest("invitation", secret.encode()))
    principal = None
    if login is not None and (login["invited_until"] or "") > tx.now():
        principal = find_principal(tx, login["key"])
    if principal is None or principal.revoked_at:
        raise NotFound(
            "This invitation was used already, or has expired. Ask your admin for a new one.",
            says_what_to_do=True,
        )
    return principal


def invited_name(store: Store, secret: str) -> str:
    with store.read() as tx:
        return _invited(tx, secret).name


def accept_invitation(store: Store, secret: str, password: str) -> None:
    invited_name(store, secret)  # A wrong link never takes the lock.
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        principal = _invited(tx, secret)
        set_password(Registry(tx, log, principal.actor), principal.name, password)
