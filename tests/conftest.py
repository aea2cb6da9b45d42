import os
import sys
from dataclasses import dataclass
from unittest import mock

import pytest
import structlog
from hypothesis import settings
from sqlalchemy import inspect, text

from app.cli.main import main
from app.storage import schema
from app.storage.marks import read_version
from tests.support.mail import Mailbox
from tests.support.operator import Operator
from tests.support.postgres import Postgres, find_binaries
from tests.support.service import Process, Service
from tests.support.stories import Days

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure():
    for name in [name for name in os.environ if name.startswith("SEALEDLOT_")]:
        del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        engine = getattr(item, "callspec", None) and item.callspec.params.get("database_url")
        if engine == "postgresql" and item.get_closest_marker("engine_free"):
            item.add_marker("soak")


@pytest.fixture(scope="session")
def need():
    def need(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
        return found

    return need


@pytest.fixture(scope="session")
def postgres(need):
    need(find_binaries(), "PostgreSQL")
    server = Postgres()
    yield server
    server.remove()


@pytest.fixture(scope="session", autouse=True)
def quick_new_databases():
    """A new SQLite database in this process gets what the migrations made of the first, which is far quicker.

    Processes, PostgreSQL and every upgrade still run the migrations themselves.
    """
    statements = []

    def migrate(connection):
        is_new = connection.dialect.name == "sqlite" and not inspect(connection).get_table_names()
        if is_new and statements:
            for statement in statements:
                connection.exec_driver_sql(statement)
            return
        schema.migrate(connection)
        if is_new:
            statements.extend(connection.scalars(text("SELECT sql FROM sqlite_master WHERE sql IS NOT NULL")))
            statements.append(f"INSERT INTO alembic_version VALUES ('{read_version(connection)}')")

    with mock.patch("app.operations.startup.migrate", migrate):
        yield


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    if request.param == "sqlite":
        yield None
        return
    postgres = request.getfixturevalue("postgres")
    url = postgres.new_database()
    yield url
    postgres.sql(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")


@pytest.fixture
def service(tmp_path, database_url):
    """The service, on each engine in turn."""
    running = Service(tmp_path / "home", database_url).start()
    yield running
    running.stop()


@pytest.fixture
def sqlite(tmp_path):
    """The service, for what no engine could change."""
    running = Service(tmp_path / "home").start()
    yield running
    running.stop()


@pytest.fixture
def mailbox(tmp_path):
    server = Mailbox(tmp_path)
    yield server
    server.stop()


@pytest.fixture
def mailing(tmp_path, database_url, mailbox):
    """The service with mail on, on each engine in turn."""
    running = Service(tmp_path / "home", database_url, **mailbox.settings).start()
    yield running
    running.stop()


@pytest.fixture
def trial(service):
    return service.trial()


@pytest.fixture
def spawn(tmp_path):
    """Starts `sealedlot serve` as a process."""
    started = []

    def spawn(*flags, home=tmp_path / "home", **options):
        how = {name: options.pop(name) for name in ("command", "cwd") if name in options}
        started.append(Process(home, **options))
        return started[-1].start(*flags, **how)

    yield spawn
    for each in started:
        each.stop()


@dataclass
class Ran:
    status: int
    out: str
    err: str


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs the command in the test's folder, as `user` if one is given."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, user=None, status=0, **settings):
        # The demo changes the environment itself.
        with mock.patch.dict(os.environ), monkeypatch.context() as patch:
            settings |= {"url": user.service.url, "token": user.token} if user else {}
            for name, value in settings.items():
                patch.setenv(f"SEALEDLOT_{name.upper()}", str(value or ""))
            patch.setattr(sys, "argv", ["sealedlot", *map(str, arguments)])
            capsys.readouterr()
            with pytest.raises(SystemExit) as ended:
                main()
        ran = Ran(ended.value.code, *capsys.readouterr())
        assert ran.status == status, ran
        return ran

    return run


@pytest.fixture(autouse=True)
def service_log(monkeypatch):
    """What a service in this process has logged."""
    with structlog.testing.capture_logs() as lines:
        monkeypatch.setattr("app.web.telemetry.configure_logging", lambda: None)
        yield lines


@pytest.fixture
def operator(service, run, request):
    return Operator(service, run, request.getfixturevalue("postgres") if service.on_postgres else None)


@pytest.fixture
def days(monkeypatch):
    return Days(monkeypatch)
