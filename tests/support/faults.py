"""Makes the database fail."""

from contextlib import contextmanager


@contextmanager
def failing_commit(store, landed):
    """The next commit reports an error, having been lost or having landed."""
    dialect = store.database.writer.dialect
    real = dialect.do_commit
    failed = []

    def do_commit(connection):
        if failed:
            return real(connection)
        failed.append(True)
        real(connection) if landed else connection.rollback()
        raise dialect.loaded_dbapi.OperationalError("disk I/O error")

    dialect.do_commit = do_commit
    try:
        yield
    finally:
        del dialect.do_commit
    assert failed, "nothing was committed"
