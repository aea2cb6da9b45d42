"""The recovery of one trial. It is all or nothing, and can be repeated with any evidence at any time."""

import secrets
from dataclasses import dataclass, field, replace

from app.access.registry import log_grants_ended_since
from app.audit.log import Log, lost_checkpoint, trial_logs
from app.audit.reader import LogReader
from app.core.errors import UnusableInput, WrongState
from app.core.permissions import HOST_PERMIT
from app.operations.recovery import intake
from app.operations.recovery.evidence import Evidence, LostReceipts, lost_checkpoints, lost_receipts
from app.operations.recovery.loss import (
    EarlierRecoveries,
    Loss,
    checkpoint_shows_new_loss,
    receipt_shows_new_loss,
    size_up,
)
from app.proof.events import trial_log
from app.proof.events.logs import CheckpointAbandoned, LogRecovered, NumbersSkipped
from app.proof.events.trials import TrialPaused
from app.proof.statements import Checkpoint
from app.storage.store import Store
from app.trials.fingerprints import live_lists_hold
from app.trials.imports import discard_upload
from app.trials.periods import replace_lists
from app.trials.trial import RUNNING, Change, State, load_trial


@dataclass
class Recovered:
    new_loss: bool = False
    recovered: list[str] = field(default_factory=list)
    superseded: list[str] = field(default_factory=list)
    kits_recovered: int = 0
    kits_given_twice: list[str] = field(default_factory=list)
    # Only receipts showed the loss, so numbers past the newest one may have been given too.
    extent_unknown: bool = False
    checkpoints_attached: int = 0
    entries_lost: int = 0
    numbers_skipped: int = 0
    lists_retired: int = 0
    state: str = ""


def recover(store: Store, trial_id: str, evidence: Evidence, reason: str) -> Recovered:
    name = trial_log(trial_id)
    with store.write() as tx:
        if name not in trial_logs(tx) and store.checkpoints.kept(name):
            raise WrongState(
                "The backup is older than the trial itself, so its key and lists are gone. Restore a later "
                f"backup, or start a trial with another id and remove {store.checkpoints.path(name)}."
            )
        log = Log(tx, name, recovering=True)
        change = Change(tx, load_trial(tx, trial_id), HOST_PERMIT, log)

        # 1. Find what the database lacks, and whether a recovery has answered that loss already.
        earlier = EarlierRecoveries.read(LogReader(store, log.head))
        kept = lost_checkpoint(tx, log.head, store.checkpoints.kept(name), log.abandoned)
        given = [
            lost for lost in lost_checkpoints(change, evidence.checkpoints) if lost not in earlier.quoted
        ]
        checkpoints = list(dict.fromkeys([kept, *given] if kept else given))
        receipts = lost_receipts(change, evidence.receipts)
        new_losses = [
            lost for lost in checkpoints if lost == kept or checkpoint_shows_new_loss(change, earlier, lost)
        ]
        is_proved = bool(new_losses) or _receipts_show_new_loss(change, receipts)
        if not is_proved:
            _check_without_proof(change, evidence, earlier)
        done = Recovered(new_loss=is_proved or evidence.force)
        losses = _losses(change, checkpoints, receipts)

        # 2. After a new loss, any live list may have been seen further on. All are replaced.
        abandoned = max(new_losses, key=lambda lost: lost.size, default=log.head)
        if done.new_loss:
            log.abandoned = (kept or abandoned).hash
            _log_recovery(change, abandoned, reason)
            log_grants_ended_since(tx, log, earlier.last_time)
            done.lists_retired = _start_afresh(change)

        # 3. Take the evidence in.
        for checkpoint in checkpoints:
            if checkpoint != abandoned:
                change.record(
                    CheckpointAbandoned(checkpoint=store.keyring.signer.sign(checkpoint.text)), reason
                )
                done.checkpoints_attached += 1
        taken = intake.take_in(change, receipts)
        done.recovered = [enrollment.number for enrollment in taken.enrollments]
        done.superseded = [enrollment.number for enrollment in taken.enrollments if enrollment.superseded]
        done.kits_recovered = taken.kits
        done.kits_given_twice = taken.kits_given_twice
        done.extent_unknown = done.new_loss and not checkpoints and evidence.skip_numbers is None

        # 4. Go on above every number that may have been given.
        needed = max([change.trial.skipped, taken.skipped, *(loss.skipped for loss in losses)])
        skipped = needed + (evidence.skip_numbers or 0)
        done.entries_lost = max((loss.entries for loss in losses), default=0)
        done.numbers_skipped = skipped - change.trial.skipped
        change.update(replace(change.trial, skipped=skipped))
        log.history = replace(log.history, skipped=skipped)
        if done.numbers_skipped and not done.new_loss:
            change.record(NumbersSkipped(count=done.numbers_skipped), reason)
        done.state = change.trial.state
        log.save()
    return done


def _receipts_show_new_loss(change: Change, receipts: LostReceipts) -> bool:
    if any(receipt_shows_new_loss(change, record) for record in receipts.records):
        return True
    # A file that was imported again holds arms that have been seen.
    return live_lists_hold(change, intake.own_codes(receipts))


def _check_without_proof(change: Change, evidence: Evidence, earlier: EarlierRecoveries) -> None:
    """Refuse a run that has nothing to go on."""
    if evidence.force:
        if evidence.skip_numbers is None:
            raise UnusableInput(
                "Nothing shows how much was lost, so --force needs --skip-numbers N. "
                "Make N at least as large as any site's numbers can have grown since the backup."
            )
        return
    if change.log.is_held:
        raise WrongState(
            "The trial was restored, and nothing that you gave shows how much was lost. Give a newer "
            "checkpoint or receipt, or run this again with --force --skip-numbers N."
        )
    has_input = evidence.receipts or evidence.checkpoints or evidence.skip_numbers
    if not (earlier.by_seq and has_input):
        raise WrongState(
            "The log is not behind any checkpoint or receipt, so there is nothing to recover. If it was "
            "restored all the same, run this again with --force --skip-numbers N."
        )


def _losses(change: Change, checkpoints: list[Checkpoint], receipts: LostReceipts) -> list[Loss]:
    records = receipts.records
    losses = [size_up(change, lost.size, lost.history, records) for lost in checkpoints]
    # The newest receipt of a history shows how far that went, as a checkpoint would.
    furthest = {record.history: record for record in sorted(records, key=lambda record: record.seq)}
    for record in furthest.values():
        if record.seq and receipt_shows_new_loss(change, record):
            losses.append(size_up(change, record.seq, record.history, records))
    # Format 1's recoveries since the backup skipped numbers too, which their checkpoints do not say.
    filed = change.tx.checkpoints.abandoned_in_format_1(change.log.name)[change.trial.generation :]
    unsaid = sum(max(lost.size - change.log.head.size, 0) for lost in filed)
    if unsaid and not change.log.history.recoveries:
        return [replace(loss, skipped=loss.skipped + unsaid) for loss in losses]
    return losses


def _log_recovery(change: Change, abandoned: Checkpoint, reason: str) -> None:
    log = change.log
    entry = change.record(LogRecovered(checkpoint=change.tx.keyring.signer.sign(abandoned.text)), reason)
    recovery = f"{entry.seq}-{secrets.token_hex(4)}"
    log.history = replace(log.history, recoveries=(*log.history.recoveries, recovery))
    log.is_held = False


def _start_afresh(change: Change) -> int:
    """Replace whatever a lost history may have dealt from. Returns how many lists were retired."""
    if change.trial.state is State.DRAFT:
        # It may have been sealed since, with this very list or seed.
        discard_upload(change)
        change.set_design(change.trial.design)
    if change.trial.state is State.OPEN:
        # A pause or an amendment may have been lost too. The statistician looks, and then resumes.
        change.update(replace(change.trial, state=State.PAUSED))
        change.record(TrialPaused())
    # A closed trial deals nothing more, unless it is reopened, which replaces its lists.
    return replace_lists(change, "recovery") if change.trial.state in RUNNING else 0
