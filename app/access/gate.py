"""From a token to a caller. A revocation holds at once, in every process."""

from collections.abc import Iterable

import structlog

from app.access.models import parse_principal
from app.access.registry import note_first_use
from app.access.tables import principals
from app.audit.log import lock_log
from app.audit.refusals import record_refusal
from app.core.context import Call
from app.core.errors import DataDamaged, Refusal, Unauthenticated
from app.core.permissions import Action, Caller
from app.core.text import fold
from app.proof.events import SERVICE_LOG
from app.storage.store import Store
from app.storage.transaction import Transaction

logger = structlog.get_logger()

NOT_VALID = "The token is unknown, replaced or revoked."
LOOK_UP_SECONDS = 8.0
MOST_REMEMBERED = 10_000


class TokenGate:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._last_seen: dict[bytes, Caller] = {}  # by the token's hash

    async def admit(self, authorization: str) -> Call:
        """It takes a lock only at an account's first use, so never for a caller without a valid token."""
        token_hash = self._hash_of(authorization)
        self._last_seen.pop(token_hash, None)
        try:
            caller = await self.store.batched(_look_up, "", token_hash, LOOK_UP_SECONDS)
        except DataDamaged:
            logger.error("forged_principal")
            raise Unauthenticated("The token's account was altered outside the service.") from None
        if len(self._last_seen) >= MOST_REMEMBERED:
            self._last_seen.clear()
        self._last_seen[token_hash] = caller
        return Call(self.store, caller)

    def recall(self, authorization: str) -> Call | None:
        """The caller as they were last admitted, which may be out of date.

        It is only for a use case that reads the caller again under its lock, by `CurrentGrants`.
        """
        caller = self._last_seen.get(self._hash_of(authorization))
        return Call(self.store, caller) if caller else None

    def _hash_of(self, authorization: str) -> bytes:
        scheme, _, token = authorization.encode("latin-1").partition(b" ")
        if scheme.lower() != b"bearer" or not token.strip():
            raise Unauthenticated("The call has no token.")
        return self.store.keyring.token_hash(token.strip())

    async def refuse(self, call: Call, action: Action, trial_id: str | None, refusal: Refusal) -> Refusal:
        return await record_refusal(call, action, trial_id, refusal)


def _look_up(store: Store, _: str, hashes: list[bytes]) -> list[Caller | Refusal]:
    with store.read() as tx:
        rows = tx.find(principals, token_hash=list(set(hashes)))
    if new := [row["key"] for row in rows if row["unused"]]:
        with store.write() as tx, lock_log(tx, SERVICE_LOG):
            for key in new:
                note_first_use(tx, key)
            rows = tx.find(principals, token_hash=list(set(hashes)))
    known = {row["token_hash"]: parse_principal(row["document"]).as_caller(row["token_hash"]) for row in rows}
    return [known.get(token_hash) or Unauthenticated(NOT_VALID) for token_hash in hashes]


class CurrentGrants:
    """Callers as they stand under the lock. One revoked while it waited gets nothing logged after that."""

    def __init__(self, tx: Transaction, callers: Iterable[Caller]) -> None:
        keys = list({fold(caller.name) for caller in callers})
        self._rows = {row["key"]: row for row in tx.find(principals, key=keys)}

    def of(self, caller: Caller) -> Caller:
        row = self._rows.get(fold(caller.name))
        if row is None or row["token_hash"] is None or caller.credential not in (None, row["token_hash"]):
            raise Unauthenticated(NOT_VALID)
        return parse_principal(row["document"]).as_caller(caller.credential)


def current_caller(tx: Transaction, caller: Caller) -> Caller:
    return CurrentGrants(tx, [caller]).of(caller)
