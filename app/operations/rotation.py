"""Rotating the master key. Only the wrapping changes, so tokens, exports and receipts all stay good."""

from pathlib import Path

from app.access.models import HOST
from app.audit.log import lock_log
from app.proof.events import SERVICE_LOG
from app.proof.events.logs import KeyRotated
from app.storage.store import Store
from app.vault.keys import finish_rotation, key_server_for, retire_key_files, rotate_to_server, start_rotation


def rotate_master_key(store: Store, *, to_file: bool = False, to_url: str | None = None) -> list[Path]:
    """The new key goes to the settings' key server, if they name one, and otherwise to the key file.

    Returns the files of old keys. After a crash at any step, running it again finishes the job.
    """
    path = store.settings.key_path
    server = None if to_file else key_server_for(store.settings, to_url)
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        # Creating a trial takes this lock too, so no key is wrapped with the old master key meanwhile.
        if server:
            rotate_to_server(tx, server)
        if server or start_rotation(tx, path):
            log.append(KeyRotated(), HOST)
    # A crash here leaves an old key under the usual name, where it opens nothing, or the new key under its
    # waiting name, where every start looks for it.
    return retire_key_files(path) if server else finish_rotation(path)
