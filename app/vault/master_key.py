"""Where the master key is kept.

That is a file of 64 hex digits, readable by its owner alone, or the database, wrapped by a key server.
"""

import secrets
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection, select

from app.core.errors import DataDamaged, UnusableInput
from app.core.settings import Settings
from app.storage.files import sync, write_durably
from app.tabular.documents import read_text
from app.vault.cipher import Cipher
from app.vault.key_server import KeyServer
from app.vault.tables import keys

# The row of `keys` that holds the master key itself, where a key server wraps it.
WRAPPED_MASTER = "master"


def read_master_key(path: Path) -> Cipher:
    if not path.exists():
        raise UnusableInput(
            f"The master key {path} is missing, and this database cannot be opened without it. "
            "Put the key back, or point SEALEDLOT_KEY_FILE at it."
        )
    try:
        key = bytes.fromhex(read_text(path))
    except ValueError:
        key = b""
    if len(key) != 32:
        raise UnusableInput(f"{path} is not a master key, which is 64 hex digits.")
    return Cipher(key)


def create_master_key(path: Path) -> None:
    """The key is whole and on disk before anything is encrypted with it, and never replaces another."""
    write_durably(path, secrets.token_hex(32) + "\n", replace=False)


def wrapped_by_server(connection: Connection) -> bytes | None:
    wrapped: bytes | None = connection.scalar(select(keys.c.wrapped).where(keys.c.name == WRAPPED_MASTER))
    return wrapped


def forget_wrapped_master(connection: Connection) -> None:
    connection.execute(keys.delete().where(keys.c.name == WRAPPED_MASTER))


def new_wrapped_master(server: KeyServer) -> tuple[Cipher, bytes]:
    """A new master key, and the only form in which it is stored."""
    key = secrets.token_bytes(32)
    return Cipher(key), server.wrap(key)


def store_wrapped_master(connection: Connection, wrapped: bytes) -> None:
    forget_wrapped_master(connection)
    connection.execute(keys.insert().values(name=WRAPPED_MASTER, wrapped=wrapped))


def next_key_path(path: Path) -> Path:
    """Where the new key lies during a rotation."""
    return path.with_name(path.name + ".new")


def opens(master: Cipher, connection: Connection) -> bool:
    wrapped = connection.scalar(select(keys.c.wrapped).where(keys.c.name == "signing"))
    try:
        return bool(master.decrypt(wrapped or b"", "key", "signing"))
    except DataDamaged:
        return False


def find_master_key(connection: Connection, settings: Settings) -> Cipher:
    """The key that opens this database. The database itself says whether a key server has to be asked."""
    server = KeyServer.of(settings)
    if (wrapped := wrapped_by_server(connection)) is None:
        if server and not key_files(settings.key_path):
            raise UnusableInput(
                f"This database is opened by a key file, and {settings.key_path} is missing. Point "
                "SEALEDLOT_KEY_FILE at it. `sealedlot rotate-key` then moves it to the key server."
            )
        return _from_file(connection, settings.key_path)
    if server is None:
        raise UnusableInput(
            "This database's master key is wrapped by a key server. "
            "Set SEALEDLOT_KEY_URL and SEALEDLOT_KEY_TOKEN_FILE."
        )
    key = server.unwrap(wrapped)
    if len(key) != 32 or not opens(Cipher(key), connection):
        raise UnusableInput("The master key that the key server unwrapped does not open this database.")
    return Cipher(key)


def key_files(path: Path) -> list[Path]:
    """The usual one, and the new one of a rotation that was cut short, as far as they exist."""
    return [file for file in (path, next_key_path(path)) if file.exists()]


def _from_file(connection: Connection, path: Path) -> Cipher:
    candidates = key_files(path) or [path]
    for candidate in candidates:
        master = read_master_key(candidate)
        if opens(master, connection):
            return master
    raise UnusableInput(
        f"The master key {path} does not open this database. "
        "Point SEALEDLOT_KEY_FILE at the key that it was made with."
    )


def _retired_name(path: Path) -> Path:
    return path.with_name(f"{path.name}.until-{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}")


def promote_next_key(path: Path) -> list[Path]:
    """Any old key is kept beside it, since older backups need it. Returns its new path."""
    retired = [_retired_name(path)] if path.exists() else []
    for old in retired:
        old.hardlink_to(path)
    next_key_path(path).replace(path)
    sync(path.parent)
    return retired


def retire_key_files(path: Path) -> list[Path]:
    """They are renamed and not deleted, since older backups need them. Returns their new paths."""
    retired = [file.rename(_retired_name(path)) for file in key_files(path)]
    if retired:
        sync(path.parent)
    return retired
