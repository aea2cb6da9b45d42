"""The keys that the master key wraps: for signing, for tokens, for rows, and one for each log."""

import hmac
import json
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, insert, select

from app.core.errors import DataDamaged, UnusableInput
from app.proof.signing import Signer
from app.storage.cipher import Cipher
from app.storage.master_key import find_master_key, opens
from app.storage.tables import keys

SERVICE_KEYS = ("signing", "tokens", "rows")

_canonical = json.JSONEncoder(separators=(",", ":"), sort_keys=True, default=lambda data: [data.hex()]).encode


def _keyed_hash(key: bytes) -> Callable[[bytes], bytes]:
    """HMAC-SHA256. Copying a keyed state is quicker than `hmac.digest`, which also gives up the GIL."""
    keyed = hmac.new(key, digestmod="sha256")

    def digest(data: bytes) -> bytes:
        state = keyed.copy()
        state.update(data)
        return state.digest()

    return digest


def create_key(connection: Connection, master: Cipher, name: str) -> bytes:
    key = secrets.token_bytes(32)
    connection.execute(insert(keys), {"name": name, "wrapped": master.encrypt(key, "key", name)})
    return key


class Keyring:
    def __init__(self, connection: Connection, key_path: Path) -> None:
        self._key_path, self._known_master = key_path, find_master_key(connection, key_path)
        signing, tokens, rows = (self._unwrap(connection, name) for name in SERVICE_KEYS)
        self._tokens, self._rows = _keyed_hash(tokens), _keyed_hash(rows)
        self.signer = Signer(signing)
        self._ciphers: dict[str, Cipher] = {}

    def _master(self, connection: Connection) -> Cipher:
        """Another process may have rotated it."""
        if not opens(self._known_master, connection):
            try:
                self._known_master = find_master_key(connection, self._key_path)
            except UnusableInput:
                raise DataDamaged("This host's master key no longer opens the database.") from None
        return self._known_master

    def _unwrap(self, connection: Connection, name: str) -> bytes:
        master = self._master(connection)
        wrapped = connection.scalar(select(keys.c.wrapped).where(keys.c.name == name))
        if wrapped is None:
            raise DataDamaged("A stored key is missing.")
        return master.decrypt(wrapped, "key", name)

    def create(self, connection: Connection, name: str) -> Cipher:
        # Not remembered here, since the transaction may yet fail.
        self._ciphers.pop(name, None)
        return Cipher(create_key(connection, self._master(connection), name))

    def rewrap(self, connection: Connection, new: Cipher) -> None:
        plain = {
            name: self._unwrap(connection, name) for name in connection.scalars(select(keys.c.name)).all()
        }
        for name, key in plain.items():
            connection.execute(
                keys.update().where(keys.c.name == name).values(wrapped=new.encrypt(key, "key", name))
            )

    def cipher(self, connection: Connection, name: str) -> Cipher:
        if name not in self._ciphers:
            self._ciphers[name] = Cipher(self._unwrap(connection, name))
        return self._ciphers[name]

    def token_hash(self, token: bytes) -> bytes:
        return self._tokens(token)

    def digest(self, purpose: str, data: bytes) -> bytes:
        """A keyed hash, to compare secrets without keeping them. No row's text starts like this."""
        return self._rows(b"digest/" + purpose.encode() + b"\0" + data)

    def row_mac(self, table: str, row: Mapping[str, Any]) -> bytes:
        """Covers the table and every column, so a row cannot be edited or moved.

        Null columns are left out, so that a migration can add one without the key.
        """
        values = {name: value for name, value in row.items() if value is not None and name != "mac"}
        return self._rows(_canonical([table, values]).encode())
