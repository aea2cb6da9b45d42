"""The master key's file: 64 hex digits, readable by its owner alone."""

import secrets
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection, select

from app.core.errors import DataDamaged, UnusableInput
from app.storage.files import sync, write_durably
from app.tabular.documents import read_text
from app.vault.cipher import Cipher
from app.vault.tables import keys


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


def next_key_path(path: Path) -> Path:
    """Where the new key lies during a rotation."""
    return path.with_name(path.name + ".new")


def opens(master: Cipher, connection: Connection) -> bool:
    wrapped = connection.scalar(select(keys.c.wrapped).where(keys.c.name == "signing"))
    try:
        return bool(master.decrypt(wrapped or b"", "key", "signing"))
    except DataDamaged:
        return False


def find_master_key(connection: Connection, path: Path) -> Cipher:
    """The key that opens this database: the usual one, or the new one of a rotation that was cut short."""
    candidates = [path]
    if next_key_path(path).exists():
        candidates.append(next_key_path(path))
    for candidate in candidates:
        master = read_master_key(candidate)
        if opens(master, connection):
            return master
    raise UnusableInput(
        f"The master key {path} does not open this database. "
        "Point SEALEDLOT_KEY_FILE at the key that it was made with."
    )


def promote_next_key(path: Path) -> Path:
    """The old key is kept beside it, since older backups need it. Returns its new path."""
    old = path.with_name(f"{path.name}.until-{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}")
    old.hardlink_to(path)
    next_key_path(path).replace(path)
    sync(path.parent)
    return old
