"""Alembic's entry point. The service passes its own connection; the `alembic` command uses the settings."""

from alembic import context
from sqlalchemy import Connection

from app.core.settings import read_settings
from app.storage.database import open_database
from app.storage.tables import metadata


def run(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=metadata, transactional_ddl=True)
    with context.begin_transaction():
        context.run_migrations()


if (given := context.config.attributes.get("connection")) is not None:
    run(given)
else:
    import app.server  # noqa: F401  (registers every feature's tables)

    with open_database(read_settings(), create=False).write() as own:
        run(own)
