"""The master key's file: 64 hex digits, readable by its owner alone."""

import os
import secrets
import tempfile
from pathlib import Path

from app.refusals import UnusableInput
from app.tabular.documents import read_text


def read_master_key(path: Path) -> bytes:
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
    return key


def create_master_key(path: Path) -> None:
    """The key is whole and on disk before anything is encrypted with it, and never replaces another."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as file:
        file.write(secrets.token_hex(32) + "\n")
        file.flush()
        os.fsync(file.fileno())
        os.link(file.name, path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
