"""Rotating the master key. Only the wrapping changes, so tokens, exports and receipts all stay good."""

from pathlib import Path

from app.access.models import HOST
from app.audit.log import Log
from app.proof.events import SERVICE_LOG, Event
from app.storage.master_key import create_master_key, next_key_path, opens, promote_next_key, read_master_key
from app.storage.store import Store


def rotate_master_key(store: Store) -> Path:
    """Returns where the old key now lies. After a crash at any step, running it again finishes the job."""
    path = store.settings.key_path
    with store.write() as tx:
        # Creating a trial takes this lock too, so no key is wrapped with the old master key meanwhile.
        log = Log(tx, SERVICE_LOG)
        # A crash after this leaves a spare key, and the old one still opens the database.
        if not next_key_path(path).exists():
            create_master_key(next_key_path(path))
        if not opens(new := read_master_key(next_key_path(path)), tx.connection):
            tx.keyring.rewrap(tx.connection, new)
            log.append(Event.KEY_ROTATED, HOST, {})
    # A crash here leaves the new key under its waiting name, where every start looks for it.
    return promote_next_key(path)
