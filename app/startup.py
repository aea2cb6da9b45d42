"""Opens the database: checks the key, migrates, and sets a new service up. All of it, or none."""

from sqlalchemy import Connection, func, inspect, select
from sqlalchemy.exc import SQLAlchemyError

from app.access.models import HOST
from app.access.principals import new_admin
from app.access.registry import Registry
from app.audit.log import Log
from app.proof.events import SERVICE_LOG, Event
from app.refusals import DataDamaged, UnusableInput
from app.settings import Settings
from app.storage.cipher import Cipher
from app.storage.database import open_database
from app.storage.keyring import SERVICE_KEYS, Keyring, create_key
from app.storage.master_key import create_master_key, read_master_key
from app.storage.schema import migrate
from app.storage.store import Store
from app.storage.transaction import Transaction

STARTUP_LOCK = 0x5EA1ED107


def open_store(settings: Settings, *, create: bool = True) -> tuple[Store, str | None]:
    """The store, and the first admin's token if one was made just now."""
    database = open_database(settings, create=create)
    try:
        with database.write() as connection:
            if connection.dialect.name == "postgresql":
                connection.execute(select(func.pg_advisory_xact_lock(STARTUP_LOCK)))
            if inspect(connection).has_table("keys"):
                keyring, token = _unlock(connection, settings), None
                migrate(connection)
            elif create:
                keyring, token = _set_up(connection, settings)
            else:
                raise UnusableInput("The database is empty. Check SEALEDLOT_DATABASE_URL and SEALEDLOT_HOME.")
    except SQLAlchemyError as error:
        database.close()
        cause = str(getattr(error, "orig", type(error).__name__)).partition("\n")[0]
        raise UnusableInput(f"The database cannot be opened: {cause}") from None
    except BaseException:
        database.close()
        raise
    return Store(settings, database, keyring), token


def _unlock(connection: Connection, settings: Settings) -> Keyring:
    try:
        return Keyring(connection, Cipher(read_master_key(settings.key_path)))
    except DataDamaged:
        raise UnusableInput(
            f"The master key {settings.key_path} does not open this database. "
            "Point SEALEDLOT_KEY_FILE at the key that it was made with."
        ) from None


def _set_up(connection: Connection, settings: Settings) -> tuple[Keyring, str | None]:
    # A crash after this leaves a key and an empty database, and the next start uses that key.
    if not settings.key_path.exists():
        create_master_key(settings.key_path)
    master = Cipher(read_master_key(settings.key_path))
    migrate(connection)
    for name in (*SERVICE_KEYS, SERVICE_LOG):
        create_key(connection, master, name)
    tx = Transaction(connection, Keyring(connection, master), {})
    log = Log.create(tx, SERVICE_LOG)
    log.append(Event.SERVICE_CREATED, HOST, {"verifier_key": str(tx.keyring.signer.verifier_key)})
    chosen = settings.admin_token.get_secret_value() if settings.admin_token else None
    admin = Registry(tx, log, HOST).create(new_admin("admin"), chosen)
    tx.finish()
    return tx.keyring, None if chosen else admin.token
