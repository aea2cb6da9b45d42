"""The keys that the master key wraps: for signing, for tokens, for rows, and one for each log."""

import json
import secrets
from collections.abc import Callable, Mapping
from typing import Any

import structlog
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC
from sqlalchemy import Connection, insert, select

from app.core.errors import DataDamaged, OutcomeUnknown, UnusableInput
from app.core.settings import Settings
from app.proof.events import trial_log
from app.proof.signing import Signer
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction
from app.vault.cipher import Cipher
from app.vault.master_key import WRAPPED_MASTER, find_master_key, opens, wrapped_by_server
from app.vault.tables import keys

logger = structlog.get_logger()

SERVICE_KEYS = ("signing", "tokens", "rows")

_canonical = json.JSONEncoder(
    separators=(",", ":"), sort_keys=True, check_circular=False, default=lambda data: [data.hex()]
).encode


def _keyed_hash(key: bytes) -> Callable[[bytes], bytes]:
    """HMAC-SHA256. Copying a keyed state is quicker than keying a new one."""
    keyed = HMAC(key, SHA256())

    def digest(data: bytes) -> bytes:
        state = keyed.copy()
        state.update(data)
        return state.finalize()

    return digest


def store_new_key(connection: Connection, master: Cipher, name: str) -> None:
    wrapped = master.encrypt(secrets.token_bytes(32), "key", name)
    connection.execute(insert(keys), {"name": name, "wrapped": wrapped})


class UnlockedKeyring:
    """The one implementation of `storage.keyring.Keyring`, which says what its public methods do."""

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._settings = settings
        self._known_master = find_master_key(connection, settings)
        self._ciphers: dict[str, Cipher] = {}
        self._tokens = _keyed_hash(self._unwrap(connection, "tokens"))
        self._rows = _keyed_hash(self._unwrap(connection, "rows"))
        self.signer = Signer(self._unwrap(connection, "signing"))

    def create_key(self, tx: Transaction, name: str) -> None:
        store_new_key(tx.connection, self._master(tx.connection), name)
        self._ciphers.pop(name, None)
        tx.new_keys.add(name)

    def encrypt(self, tx: Transaction, plain: bytes, address: Address) -> bytes:
        return self._cipher(tx, address.log).encrypt(plain, Purpose(address.purpose), *address.parts)

    def decrypt(self, tx: Transaction, ciphertext: bytes, address: Address) -> bytes:
        # Purpose() refuses any other word, such as "page", from a caller that got past the type checker.
        return self._cipher(tx, address.log).decrypt(ciphertext, Purpose(address.purpose), *address.parts)

    def token_hash(self, token: bytes) -> bytes:
        return self._tokens(token)

    def digest(self, purpose: str, data: bytes) -> bytes:
        # No row's text starts like this, so a digest can never serve as a row's code.
        return self._rows(b"digest/" + purpose.encode() + b"\0" + data)

    def row_mac(self, table: str, row: Mapping[str, Any]) -> bytes:
        # Null columns are left out, so a migration can add a nullable column without the key.
        values = {name: value for name, value in row.items() if value is not None and name != "mac"}
        return self._rows(_canonical([table, values]).encode())

    def _cipher(self, tx: Transaction, name: str) -> Cipher:
        if name in tx.new_keys:
            # It is not remembered, since the transaction that made it may yet fail.
            return Cipher(self._unwrap(tx.connection, name))
        if name not in self._ciphers:
            self._ciphers[name] = Cipher(self._unwrap(tx.connection, name))
        return self._ciphers[name]

    def _master(self, connection: Connection) -> Cipher:
        """The master key as it is now. Another process may have rotated it."""
        if not opens(self._known_master, connection):
            try:
                self._known_master = find_master_key(connection, self._settings)
            except UnusableInput as error:
                if wrapped_by_server(connection):
                    logger.error("key_server_failed", cause=str(error))
                    raise OutcomeUnknown(
                        "The master key was rotated, and the key server does not give it."
                    ) from None
                raise DataDamaged("This host's master key no longer opens the database.") from None
        return self._known_master

    def _unwrap(self, connection: Connection, name: str) -> bytes:
        master = self._master(connection)
        wrapped = connection.scalar(select(keys.c.wrapped).where(keys.c.name == name))
        if wrapped is None:
            raise DataDamaged("A stored key is missing.")
        return master.decrypt(wrapped, "key", name)

    def _rewrap(self, connection: Connection, new_master: Cipher) -> None:
        names = connection.scalars(select(keys.c.name).where(keys.c.name != WRAPPED_MASTER)).all()
        unwrapped = {name: self._unwrap(connection, name) for name in names}
        for name, key in unwrapped.items():
            wrapped = new_master.encrypt(key, "key", name)
            connection.execute(keys.update().where(keys.c.name == name).values(wrapped=wrapped))


def _unlocked(tx: Transaction) -> UnlockedKeyring:
    if not isinstance(tx.keyring, UnlockedKeyring):
        raise TypeError("the transaction's keyring is not the vault's")
    return tx.keyring


def trial_cipher(tx: Transaction, trial_id: str) -> Cipher:
    """A cipher that opens all of a trial: its lists, its seed and its counts too."""
    return _unlocked(tx)._cipher(tx, trial_log(trial_id))  # noqa: SLF001


def rewrap_keys(tx: Transaction, new_master: Cipher) -> None:
    """Wrap every stored key with a new master key."""
    _unlocked(tx)._rewrap(tx.connection, new_master)  # noqa: SLF001
