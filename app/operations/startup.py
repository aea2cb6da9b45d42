"""Opens the database: checks the key, migrates, and sets a new service up. All of it, or none."""

from contextlib import ExitStack, suppress
from functools import partial

import structlog
from sqlalchemy import Connection, func, inspect, select
from sqlalchemy.exc import SQLAlchemyError

from app.access.logins import make_invitation
from app.access.models import HOST
from app.access.principals import new_admin
from app.access.registry import Registry
from app.audit.log import Log, lock_log, lost_checkpoint, read_head
from app.audit.self_check import own_roots
from app.audit.tables import logs
from app.core.errors import DataDamaged, LogRolledBack, NotFound, UnusableInput
from app.core.settings import Settings
from app.integrations.mail.notices import fill_mail_outbox
from app.integrations.mail.transport import Mailer
from app.integrations.timestamps.stamper import want_stamp
from app.integrations.webhooks.messages import fill_outbox
from app.operations.backups import take_restored_mark
from app.proof.events import SERVICE_LOG, trial_log
from app.proof.events.logs import LogRecovered, ServiceCreated
from app.proof.statements import Checkpoint
from app.storage.checkpoints import CheckpointStore
from app.storage.database import cause_of, open_database
from app.storage.keyring import Keyring
from app.storage.marks import require_unmarked
from app.storage.schema import migrate
from app.storage.store import Store
from app.storage.transaction import AppendHook, Shared, Transaction
from app.trials.tables import trials
from app.trials.trial import RUNNING
from app.vault.keys import create_keyring, is_on_key_server, unlock_keyring

logger = structlog.get_logger()

STARTUP_LOCK = 0x5EA1ED107
MOVE = "move"
"""The kept fact that the service moved to another database."""


def open_store(settings: Settings, *, create: bool = True) -> tuple[Store, str | None]:
    """The store, and the first admin's token if one was made just now."""
    hooks: list[AppendHook] = [fill_outbox]
    if Mailer.of(settings):
        hooks.append(fill_mail_outbox)
    if settings.timestamp_url:
        hooks.append(want_stamp)
    own_roots(settings)  # A file that cannot be used stops the start.
    with ExitStack() as undo:
        database = open_database(settings, create=create)
        undo.callback(database.close)
        try:
            with database.write() as connection:
                if connection.dialect.name == "postgresql":
                    connection.execute(select(func.pg_advisory_xact_lock(STARTUP_LOCK)))
                require_unmarked(connection)
                is_new = not inspect(connection).has_table("keys")
                if is_new and not create:
                    raise UnusableInput(
                        "The database is empty. Check SEALEDLOT_DATABASE_URL and SEALEDLOT_HOME."
                    )
                keyring = _create_keys(connection, settings) if is_new else _unlock(connection, settings)
                shared = Shared(keyring, CheckpointStore(settings.checkpoint_path, keyring.signer), hooks)
                undo.callback(shared.checkpoints.close)
                tx = Transaction(connection, shared)
                token = None
                if is_new:
                    token = _set_up(tx, settings)
                else:
                    _look_for_a_restore(tx)
                tx.require_saved()
        except SQLAlchemyError as error:
            raise UnusableInput(f"The database cannot be opened: {cause_of(error)}") from None
        for act in tx.after_commit:
            act()
        undo.pop_all()
    return Store(settings, database, shared), token


def _unlock(connection: Connection, settings: Settings) -> Keyring:
    # The key comes first, so that a wrong one changes nothing.
    keyring = unlock_keyring(connection, settings)
    if settings.key_url and not is_on_key_server(connection):
        logger.warning("key_still_in_file", advice="`sealedlot rotate-key` moves it to the key server.")
    migrate(connection)
    return keyring


def _create_keys(connection: Connection, settings: Settings) -> Keyring:
    migrate(connection)
    return create_keyring(connection, settings)


def _set_up(tx: Transaction, settings: Settings) -> str | None:
    log = Log.create(tx, SERVICE_LOG)
    log.append(ServiceCreated(verifier_key=str(tx.keyring.signer.verifier_key)), HOST)
    chosen = settings.admin_token.get_secret_value() if settings.admin_token else None
    admin = Registry(tx, log, HOST).create(new_admin("admin"), chosen)
    log.save()
    return None if chosen else admin.token


def _look_for_a_restore(tx: Transaction) -> None:
    """The service log holds no envelope, so it records its loss and goes on. Trials wait for `recover`."""
    if take_restored_mark(tx.connection):
        _hold_unproved_trials(tx)
    kept = tx.checkpoints.kept(SERVICE_LOG)
    with suppress(DataDamaged, NotFound):
        log = Log(tx, SERVICE_LOG, recovering=True)
        if lost := lost_checkpoint(tx, log.head, kept, log.abandoned):
            logger.error("service_log_rolled_back", advice="Repeat the changes to accounts since the backup.")
            if _is_from_before_a_move(tx, log):
                # The other database may be in use, and its trials as far as these, with the same next
                # envelopes.
                _hold_unproved_trials(tx, trust_checkpoints=False)
            log.abandoned = lost.hash
            log.append(LogRecovered(checkpoint=tx.keyring.signer.sign(lost.text)), HOST)
        try:
            for done in Registry(tx, log, HOST).repeat_kept_revocations():
                logger.warning("revocation_repeated", what=done)
        finally:
            log.save()
        if not kept:
            tx.after_commit.append(partial(tx.checkpoints.note, log.head, log.abandoned))


def _is_from_before_a_move(tx: Transaction, log: Log) -> bool:
    facts = tx.checkpoints.facts.read(SERVICE_LOG, MOVE)
    moves = [Checkpoint(SERVICE_LOG, fact["size"], bytes.fromhex(fact["hash"])) for fact in facts]
    return lost_checkpoint(tx, log.head, moves) is not None


def _hold_unproved_trials(tx: Transaction, *, trust_checkpoints: bool = True) -> None:
    """Stop each running trial whose kept checkpoint is not the very end of its restored log."""
    for trial_id in tx.connection.scalars(select(trials.c.id).where(trials.c.state.in_(RUNNING))).all():
        with suppress(DataDamaged, NotFound):
            log = Log(tx, trial_log(trial_id), recovering=True)
            if not trust_checkpoints or log.head not in tx.checkpoints.kept(log.name):
                log.is_held = True
                log.save_head()


def rolled_back_logs(store: Store) -> list[str]:
    found = []
    with store.read() as tx:
        held = tx.connection.scalars(select(logs.c.name).where(logs.c.held.is_not(None)))
        for name in sorted({*store.checkpoints.logs(), *held}):
            try:
                read_head(tx, name)
            except LogRolledBack:
                found.append(name)
            except DataDamaged:
                continue
    return found


def invite_first_admin(store: Store) -> str:
    """The path of a link at which the admin of a new service sets a password."""
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        return make_invitation(Registry(tx, log, HOST), "admin").path or ""
