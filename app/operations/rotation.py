"""Rotating the master key. Only the wrapping changes, so tokens, exports and receipts all stay good."""

from pathlib import Path

from app.access.models import HOST
from app.audit.log import lock_log
from app.proof.events import SERVICE_LOG
from app.proof.events.logs import KeyRotated
from app.storage.store import Store
from app.vault.keys import finish_rotation, start_rotation


def rotate_master_key(store: Store) -> Path:
    """Returns where the old key now lies. After a crash at any step, running it again finishes the job."""
    path = store.settings.key_path
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        # Creating a trial takes this lock too, so no key is wrapped with the old master key meanwhile.
        if start_rotation(tx, path):
            log.append(KeyRotated(), HOST)
    # A crash here leaves the new key under its waiting name, where every start looks for it.
    return finish_rotation(path)
