"""What lies outside the database: the master key, the kept checkpoints and the timestamp authority."""

import glob
import os
from dataclasses import dataclass

from sqlalchemy import Connection

from app.audit.log import lost_checkpoint
from app.audit.reader import LogReader, time_of
from app.audit.self_check import own_roots
from app.audit.stamps import failing_stamps
from app.core.clock import earlier
from app.core.errors import DataDamaged, UnusableInput
from app.core.settings import Settings
from app.core.text import listed
from app.operations.doctor.findings import Report
from app.operations.doctor.snapshot import Snapshot
from app.proof.events import SERVICE_LOG
from app.proof.signing import BadProof, VerifierKey
from app.proof.statements import Checkpoint
from app.storage.checkpoints import CheckpointStore
from app.storage.keyring import Keyring
from app.vault.keys import is_on_key_server, unfinished_rotation, unlock_keyring

# A running service needs a moment to keep a checkpoint.
GRACE_SECONDS = 10


def check_key(report: Report, connection: Connection, settings: Settings) -> Keyring | None:
    path = settings.key_path
    on_server = is_on_key_server(connection)
    if settings.key_url and not on_server:
        advice = "Run `sealedlot rotate-key` to move it, or take SEALEDLOT_KEY_URL out of the settings."
        report.add("key", str(path), "A key server is set, but the master key is still in a file.", advice)
    waiting = unfinished_rotation(path)
    if on_server and (left := sorted(set(path.parent.glob(f"{glob.escape(path.name)}*")) - {waiting})):
        report.notices.append(f"Old key files are still on this disk: {listed(left)}. Move them to custody.")
    if waiting is not None:
        advice = "Delete no key file. Run `sealedlot rotate-key` again with the same options, to finish it."
        report.add("key", str(waiting), "A rotation of the key is half done.", advice)
    for file in sorted(path.parent.iterdir()) if os.access(path.parent, os.R_OK) else [path]:
        is_key = file in (path, waiting) or file.name.startswith(f"{path.name}.until-")
        if is_key and file.exists() and (mode := file.stat().st_mode & 0o777) & 0o077:
            advice = "Run chmod 600 on it. If someone else may have read it, run `sealedlot rotate-key`."
            report.add(
                "key", str(file), f"Its mode is {mode:o}, which lets others than its owner in.", advice
            )
    try:
        return unlock_keyring(connection, settings)
    except UnusableInput as error:
        if on_server:
            advice = "Mend that before the service is next started. One that is running goes on."
            report.add("key", "key server", str(error), advice)
        else:
            report.add(
                "key", str(path), str(error), "Fetch the key from custody. A new one would open nothing."
            )
    except DataDamaged as damage:
        report.add("key", "keys", str(damage))
    return None


@dataclass(frozen=True)
class KeptCheckpoints:
    by_log: dict[str, Checkpoint]
    due: str
    """Entries from before this time should have been kept."""


def read_checkpoints(report: Report, checkpoints: CheckpointStore, key: VerifierKey) -> KeptCheckpoints:
    kept, folder = KeptCheckpoints({}, earlier(GRACE_SECONDS)), checkpoints.folder
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.access(path, os.F_OK))
    if not (nearest.is_dir() and os.access(nearest, os.R_OK | os.W_OK | os.X_OK)):
        advice = "Give the service's user a folder that it can write, with SEALEDLOT_CHECKPOINT_DIR."
        report.add("checkpoints", str(folder), "Checkpoints cannot be written here.", advice)
    for path in sorted(folder.glob(checkpoints.path("*", "*").name)):
        try:
            checkpoint = Checkpoint.parse(key.open(path.read_bytes().decode()))
            if path.suffix == ".checkpoint" and path != checkpoints.path(checkpoint.log):
                raise BadProof("it is another log's")
        except (BadProof, UnicodeDecodeError, OSError):
            advice = (
                "Put a sound copy back. Without one, verify the log against the auditor's checkpoints and "
                "the sites' receipts, then move the file away."
            )
            report.add("checkpoints", str(path), "The file is damaged, or cannot be read.", advice)
            continue
        if path.suffix == ".checkpoint":
            kept.by_log[checkpoint.log] = checkpoint
    return kept


def check_kept(
    report: Report, snapshot: Snapshot, head: Checkpoint, abandoned: bytes | None, all_kept: KeptCheckpoints
) -> None:
    kept = all_kept.by_log.get(head.log)
    if kept and lost_checkpoint(snapshot.tx, head, [kept], abandoned):
        how = "is behind" if kept.size > head.size else "has forked from"
        problem = (
            f"The log ({head.size} entries) {how} its kept checkpoint ({kept.size}), as after a restore."
        )
        advice = f"Stop the service, and run `sealedlot recover {head.log.partition('/')[2]}` with receipts."
        if head.log == SERVICE_LOG:
            advice = (
                "The next start logs the loss. Then repeat the revocations and rotations since the backup."
            )
        report.add("checkpoints", head.log, problem, advice)
        return
    first = kept.size + 1 if kept else 1
    unkept = LogReader(snapshot, head).lines(range(first, first + 1))
    if not unkept or time_of(unkept[0]) > all_kept.due:
        return
    if kept:
        report.notices.append(f"The checkpoint of {head.log} ends at entry {kept.size} of {head.size}.")
    else:
        advice = (
            "Check SEALEDLOT_CHECKPOINT_DIR. If the folder was lost, verify the log against the auditor's "
            "checkpoints and the sites' receipts. The log's next entry is kept again."
        )
        report.add("checkpoints", head.log, "No checkpoint is kept, so a restore would go unnoticed.", advice)


def check_timestamps(report: Report, snapshot: Snapshot, settings: Settings) -> None:
    try:
        own_roots(settings)
    except UnusableInput as error:
        report.add("timestamps", "settings", str(error), "Mend that, or the service will not start.")
    for row in failing_stamps(snapshot.tx):
        last = f"Its last stamp is of {row['stamped_at']}." if row["stamped_at"] else "It has no stamp yet."
        problem = f"The timestamp authority failed. {row['error']} {last}"
        if settings.timestamp_url:
            advice = "Check the authority and its settings. Enrollment goes on, and the service keeps trying."
            report.add("timestamps", row["log"], problem, advice)
        else:
            report.notices.append(f"{row['log']}: {problem}")
