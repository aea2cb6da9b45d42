"""Setting the keyring up, unlocking it, and rotating the master key. No key leaves this module."""

from pathlib import Path

from sqlalchemy import Connection

from app.proof.events import SERVICE_LOG
from app.storage.keyring import Keyring
from app.storage.transaction import Transaction
from app.vault import master_key
from app.vault.keyring import SERVICE_KEYS, UnlockedKeyring, rewrap_keys, store_new_key


def create_keyring(connection: Connection, key_path: Path) -> Keyring:
    """Make a new service's keys, and its master key unless the file is there already."""
    # A crash after this leaves a key and an empty database, and the next start uses that key.
    if not key_path.exists():
        master_key.create_master_key(key_path)
    master = master_key.read_master_key(key_path)
    for name in (*SERVICE_KEYS, SERVICE_LOG):
        store_new_key(connection, master, name)
    return UnlockedKeyring(connection, key_path)


def unlock_keyring(connection: Connection, key_path: Path) -> Keyring:
    """Open an existing service's keys. Raises UnusableInput if the master key is missing or wrong."""
    return UnlockedKeyring(connection, key_path)


def require_master_key(connection: Connection, key_path: Path) -> None:
    """Raise UnusableInput unless the master key opens this database."""
    master_key.find_master_key(connection, key_path)


def start_rotation(tx: Transaction, key_path: Path) -> bool:
    """Wrap every key with a new master key. Returns False if an earlier run has done that already."""
    waiting = master_key.next_key_path(key_path)
    # A crash after this leaves a spare key, and the old one still opens the database.
    if not waiting.exists():
        master_key.create_master_key(waiting)
    new_master = master_key.read_master_key(waiting)
    if master_key.opens(new_master, tx.connection):
        return False
    rewrap_keys(tx, new_master)
    return True


def finish_rotation(key_path: Path) -> Path:
    """Give the new master key the usual name, after the commit. Returns where the old one now lies."""
    return master_key.promote_next_key(key_path)


def unfinished_rotation(key_path: Path) -> Path | None:
    """The new key's file, if a rotation was cut short."""
    waiting = master_key.next_key_path(key_path)
    return waiting if waiting.exists() else None
