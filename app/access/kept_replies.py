"""The replies that are kept for idempotency keys: encrypted, padded, and for a week."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, is_dataclass
from hashlib import sha256
from typing import Any, Self

from pydantic import BaseModel, SecretStr

from app.access.tables import KeptReplyRow, kept_replies
from app.core.clock import later
from app.core.context import Call
from app.core.errors import IdempotencyKeyReused
from app.core.text import compact_json, fold
from app.proof.events import SERVICE_LOG
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction

KEPT_SECONDS = 7 * 24 * 3600

# A ciphertext shows its length, so each of these fields counts as this many bytes, whatever it holds.
ROOM = {
    "arm": 64,
    "code": 192,
    "kit": 192,
    "kits": 8192,
    "replaces": 192,
    "lot": 64,
    "expires": 16,
    "method": 8192,
    "slots_per_stratum": 16,
    "warnings": 8192,
    "changes": 16384,
    "ratio": 8,
    "also": 4096,
}
ROOM_FOR_A_NAMED_ARM = 1024
PADDING = 512


@dataclass(frozen=True)
class KeyedRequest:
    """A request that came with an idempotency key. Both parts are keyed hashes: a request can name an arm."""

    id: str
    digest: bytes

    @classmethod
    def of(cls, call: Call, use_case: str, arguments: object) -> Self | None:
        """None for a call that has no key."""
        if call.idempotency_key is None:
            return None
        keyring = call.store.keyring
        key = json.dumps([fold(call.caller.name), call.idempotency_key])
        request = json.dumps([key, use_case, arguments], sort_keys=True, default=_as_json)
        return cls(
            id=keyring.digest("idempotency key", key.encode()).hex(),
            digest=keyring.digest("idempotent request", request.encode()),
        )


def _as_json(value: object) -> object:
    """An argument in a form that tells it from any other."""
    if isinstance(value, BaseModel):
        return dict(value)
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    if isinstance(value, bytes):
        return sha256(value).hexdigest()
    if is_dataclass(value):
        return vars(value)
    return str(value)


class KeptReplies:
    """The replies to some requests, within one transaction. `keep` gathers rows, and `save` writes them."""

    def __init__(self, tx: Transaction, requests: Iterable[KeyedRequest]) -> None:
        self._tx = tx
        rows = tx.find(kept_replies, id=list({request.id for request in requests}))
        self._rows = {row["id"]: row for row in rows if row["expires_at"] > tx.now()}
        self._new: list[KeptReplyRow] = []

    def find(self, request: KeyedRequest) -> bytes | None:
        """The first reply, as JSON, or None if the key is new. Refuses a key that had another request."""
        row = self._rows.get(request.id)
        if row is None:
            return None
        if row["request"] != request.digest:
            raise IdempotencyKeyReused
        return self._tx.decrypt(row["sealed"], _address(request))

    def keep(self, request: KeyedRequest, reply: bytes) -> None:
        padded = reply.ljust(_round_up(_padded_size(json.loads(reply)), PADDING))
        row = KeptReplyRow(
            id=request.id,
            request=request.digest,
            expires_at=later(KEPT_SECONDS),
            sealed=self._tx.encrypt(padded, _address(request)),
        )
        self._rows[request.id] = row
        self._new.append(row)
        self._tx.unsaved.add(self)

    def save(self) -> None:
        """Write the new replies, and forget those whose week is over."""
        if not self._new:
            return
        self._tx.connection.execute(kept_replies.delete().where(kept_replies.c.expires_at <= self._tx.now()))
        self._tx.insert(kept_replies, self._new)
        self._new = []
        self._tx.unsaved.discard(self)


def _address(request: KeyedRequest) -> Address:
    return Address(SERVICE_LOG, Purpose.REPLY, (request.id,))


def _padded_size(value: Any, field: str = "") -> int:
    """At least the length of the value as JSON, and the same for any arm, code, kit or method."""
    if field == "arm" and isinstance(value, dict):
        return _round_up(len(compact_json(value)), ROOM_FOR_A_NAMED_ARM)
    if field in ROOM:
        return _round_up(len(compact_json(value)), ROOM[field])
    if isinstance(value, dict):
        return 2 + sum(_padded_size(name) + _padded_size(item, name) + 2 for name, item in value.items())
    if isinstance(value, list):
        return 2 + sum(_padded_size(item) + 1 for item in value)
    return len(compact_json(value))


def _round_up(size: int, step: int) -> int:
    return size + -size % step
