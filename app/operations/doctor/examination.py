"""The checks, in order. Each later one relies on those before it."""

from collections.abc import Callable
from contextlib import closing

from sqlalchemy import Connection, select
from sqlalchemy.exc import SQLAlchemyError

from app.audit.reader import LogReader
from app.audit.tables import entries, logs
from app.core.errors import NotFound, UnusableInput
from app.core.settings import Settings
from app.operations.doctor import enrollments, kits, lists, structure, trials
from app.operations.doctor.accounts import Accounts, check_logins, check_principals
from app.operations.doctor.chains import check_chains
from app.operations.doctor.context import CheckContext
from app.operations.doctor.expected import ExpectedState
from app.operations.doctor.findings import Report
from app.operations.doctor.outside import (
    KeptCheckpoints,
    check_kept,
    check_key,
    check_timestamps,
    read_checkpoints,
)
from app.operations.doctor.rows import check_rows
from app.operations.doctor.snapshot import Snapshot, StartedMeanwhile, read_only
from app.proof.events import SERVICE_LOG, trial_log
from app.proof.replay import LogReplay
from app.proof.statements import Checkpoint
from app.storage.checkpoints import CheckpointStore
from app.storage.database import cause_of, database_url
from app.storage.transaction import Shared
from app.trials.tables import trials as trial_rows
from app.trials.trial import load_trial

TRIAL_CHECKS: list[tuple[str, Callable[[CheckContext], None]]] = [
    ("state", trials.check_state),
    ("periods", trials.check_periods),
    ("design", trials.check_design),
    ("imports", trials.check_imports),
    ("lists", lists.check_positions),
    ("lists", lists.check_free_slots),
    ("lists", lists.check_balance),
    ("pages", lists.check_pages),
    ("enrollments", enrollments.check_enrollments),
    ("tallies", enrollments.check_tallies),
    ("corrections", enrollments.check_corrections),
    ("aliases", enrollments.check_aliases),
    ("unblindings", enrollments.check_unblindings),
    ("kits", kits.check_kits),
    ("kits", kits.check_kit_records),
    ("webhooks", trials.check_webhooks),
    ("redcap", trials.check_redcap),
]


def examine(settings: Settings) -> Report:
    database_url(settings)  # A setting that makes no sense is unusable input, and no finding.
    report = Report()
    try:
        with read_only(settings) as connection:
            run_checks(report, connection, settings)
    except StartedMeanwhile:
        return examine(settings)
    except (SQLAlchemyError, UnusableInput, OSError) as error:
        cause = cause_of(error)
        advice = (
            "Run doctor as the service's user, with its SEALEDLOT_HOME and SEALEDLOT_DATABASE_URL. "
            "If the database is damaged, restore a backup."
        )
        report.add("database", "database", f"The examination ended early. {cause.rstrip('.')}.", advice)
    return report


def run_checks(report: Report, connection: Connection, settings: Settings, *, in_use: bool = True) -> None:
    """With `in_use` off nobody else writes, and all is read in the connection's present transaction."""
    if not structure.check_version(report, connection):
        report.notices.append("Nothing else was checked.")
        return
    structure.check_tables(report, connection)
    structure.check_triggers(report, connection)
    structure.check_durability(report, connection)
    if (keyring := check_key(report, connection, settings)) is None:
        report.notices.append("Without the key, no checkpoint, row or log was checked.")
        return
    with closing(CheckpointStore(settings.checkpoint_path, keyring.signer)) as checkpoints:
        kept = read_checkpoints(report, checkpoints, keyring.signer.verifier_key)
        # The snapshot starts after the files were read, so a running service cannot put them ahead of it.
        if in_use:
            connection.rollback()
        snapshot = Snapshot(connection, Shared(keyring, checkpoints))
        check_rows(report, snapshot)
        _check_logs(report, snapshot, kept)
        with report.checking("timestamps", "database"):
            check_timestamps(report, snapshot, settings)


def _check_logs(report: Report, snapshot: Snapshot, kept: KeptCheckpoints) -> None:
    tx = snapshot.tx
    names = {*tx.connection.scalars(select(logs.c.name).union(select(entries.c.log)))}
    names |= set(map(trial_log, tx.connection.scalars(select(trial_rows.c.id))))
    if sound := _sound_log(report, snapshot, SERVICE_LOG, kept):
        logged = Accounts(sound[0].oldest_first())
        names |= set(map(trial_log, logged.trials))
        for name, check in (("principals", check_principals), ("logins", check_logins)):
            with report.checking(name, SERVICE_LOG):
                check(report, tx, logged)
    for name in sorted(map(str, names - {SERVICE_LOG})):
        if sound := _sound_log(report, snapshot, name, kept):
            with report.checking("state", name):
                _check_trial(report, snapshot, *sound)
    for name in sorted(kept.by_log.keys() - names):
        advice = (
            "Restore a newer backup. If there is none, design the trial again under a new id, and move its "
            "checkpoint's file to the incident's record."
        )
        report.add("checkpoints", name, "A checkpoint is kept, and the database has no such log.", advice)


def _sound_log(
    report: Report, snapshot: Snapshot, name: str, kept: KeptCheckpoints
) -> tuple[LogReader, LogReplay] | None:
    with report.checking("chains", name):
        if row := snapshot.tx.one(logs, name=name):
            reader = LogReader(snapshot, Checkpoint(name, row["size"], row["hash"]), unblinded=True)
            check_kept(report, snapshot, reader.head, row["abandoned"], kept)
            if row["held"]:
                advice = f"Run `sealedlot recover {name.partition('/')[2]}`. With no evidence, add --force."
                report.add("checkpoints", name, "It was restored, and nothing proves it whole.", advice)
            if proved := check_chains(report, snapshot, reader):
                return reader, proved
        else:
            report.add("chains", name, "The log's head is missing.")
    report.notices.append(f"No row was compared with {name}, since that log cannot be relied on.")
    return None


def _check_trial(report: Report, snapshot: Snapshot, reader: LogReader, proved: LogReplay) -> None:
    log = reader.head.log
    try:
        trial = load_trial(snapshot.tx, log.removeprefix("trial/"))
    except NotFound:
        report.add("state", log, "The trial's row is missing.")
        return
    expected = ExpectedState(reader.oldest_first())
    for name, check in TRIAL_CHECKS:
        with report.checking(name, log):
            check(CheckContext(report, snapshot, reader, trial, expected, proved, name))
