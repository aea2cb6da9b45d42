"""Setting the keyring up, unlocking it, and rotating the master key. No key leaves this module."""

from pathlib import Path

from sqlalchemy import Connection

from app.core.settings import Settings
from app.proof.events import SERVICE_LOG
from app.storage.keyring import Keyring
from app.storage.transaction import Transaction
from app.vault import master_key
from app.vault.key_server import KeyServer
from app.vault.keyring import SERVICE_KEYS, UnlockedKeyring, rewrap_keys, store_new_key


def create_keyring(connection: Connection, settings: Settings) -> Keyring:
    """Make a new service's keys, and its master key unless the file is there already."""
    if server := KeyServer.of(settings):
        master, wrapped = master_key.new_wrapped_master(server)
        master_key.store_wrapped_master(connection, wrapped)
    else:
        # A crash after this leaves a key and an empty database, and the next start uses that key.
        if not settings.key_path.exists():
            master_key.create_master_key(settings.key_path)
        master = master_key.read_master_key(settings.key_path)
    for name in (*SERVICE_KEYS, SERVICE_LOG):
        store_new_key(connection, master, name)
    return UnlockedKeyring(connection, settings)


def unlock_keyring(connection: Connection, settings: Settings) -> Keyring:
    """Open an existing service's keys. Raises UnusableInput if the master key is missing or wrong."""
    return UnlockedKeyring(connection, settings)


def require_master_key(connection: Connection, settings: Settings) -> None:
    """Raise UnusableInput unless the master key opens this database."""
    master_key.find_master_key(connection, settings)


def is_on_key_server(connection: Connection) -> bool:
    return master_key.wrapped_by_server(connection) is not None


def rotate_to_server(tx: Transaction, server: KeyServer) -> None:
    """Wrap every key with a new master key, and that with the server's key. One commit does it all."""
    new_master, wrapped = master_key.new_wrapped_master(server)
    rewrap_keys(tx, new_master)
    master_key.store_wrapped_master(tx.connection, wrapped)


def retire_key_files(key_path: Path) -> list[Path]:
    """After the commit of a move to a key server. Returns where the old keys now lie."""
    return master_key.retire_key_files(key_path)


def start_rotation(tx: Transaction, key_path: Path) -> bool:
    """Wrap every key with a new master key in a file.

    Returns False if an earlier run has done that already.
    """
    waiting = master_key.next_key_path(key_path)
    # A crash after this leaves a spare key, and the old one still opens the database.
    if not waiting.exists():
        master_key.create_master_key(waiting)
    new_master = master_key.read_master_key(waiting)
    if master_key.opens(new_master, tx.connection):
        return False
    rewrap_keys(tx, new_master)
    master_key.forget_wrapped_master(tx.connection)
    return True


def finish_rotation(key_path: Path) -> list[Path]:
    """Give the new master key the usual name, after the commit. Returns where any old one now lies."""
    return master_key.promote_next_key(key_path)


def unfinished_rotation(key_path: Path) -> Path | None:
    """The new key's file, if a rotation was cut short."""
    waiting = master_key.next_key_path(key_path)
    return waiting if waiting.exists() else None


def key_server_for(settings: Settings, other_url: str | None) -> KeyServer | None:
    """The one that the settings name, or another with the same token."""
    if other_url is None:
        return KeyServer.of(settings)
    return KeyServer.at(other_url, settings.key_token_file, "--to-url")
