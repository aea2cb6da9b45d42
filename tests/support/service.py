"""The service, in a thread of the tests or as a process of its own, and its database from outside."""

import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import uvicorn
from sqlalchemy import NullPool, create_engine, inspect, text

from app.core.settings import Settings
from app.operations.startup import open_store
from app.server import create_app
from app.storage.database import database_url
from tests.support.client import ADMIN_TOKEN, HTTP, Client

COMMAND = str(Path(sys.executable).with_name("sealedlot"))
ROOT = Path(__file__).parents[2]


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


def environment(**settings):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("SEALEDLOT_")}
    return clean | {f"SEALEDLOT_{name.upper()}": str(value) for name, value in settings.items() if value}


class Served:
    """Any ASGI application on a free loopback port."""

    def __init__(self, app, port=0):
        listener = socket.create_server(("127.0.0.1", port))
        self.port = listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self._server = uvicorn.Server(
            uvicorn.Config(app, interface="asgi3", log_config=None, ws="none", timeout_keep_alive=600)
        )
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()
        wait_for(lambda: self._server.started)

    def stop(self):
        self._server.should_exit = True
        self._thread.join()


class Installation(Client):
    def __init__(self, home, database_url=None, **more):
        self.options = {"home": home, "database_url": database_url, "admin_token": ADMIN_TOKEN}
        self.options |= {"outbound_hosts": "127.0.0.1", **more}
        self.home, self.on_postgres = home, database_url is not None

    @property
    def settings(self):
        return Settings(**self.options)

    @contextmanager
    def outside(self):
        """A connection of someone who has the database and no key."""
        url = database_url(self.settings)
        engine = create_engine(
            url.set(drivername="postgresql+psycopg") if self.on_postgres else url, poolclass=NullPool
        )
        with engine.begin() as connection:
            yield connection

    def sql(self, statement, **values):
        with self.outside() as connection:
            result = connection.execute(text(statement), values)
            return [dict(row) for row in result.mappings()] if result.returns_rows else result.rowcount

    def dump(self):
        with self.outside() as connection:
            tables = inspect(connection).get_table_names()
        return {table: self.sql(f"SELECT * FROM {table}") for table in tables}

    def drop_triggers(self):
        if self.on_postgres:
            self.sql("DROP FUNCTION append_only CASCADE")
        else:
            for row in self.sql("SELECT name FROM sqlite_master WHERE type = 'trigger'"):
                self.sql(f"DROP TRIGGER {row['name']}")

    def put_back(self, table, row, *key):
        columns = ", ".join(f'"{name}" = :{name}' for name in row)
        where = " AND ".join(f'"{name}" = :{name}' for name in key)
        assert self.sql(f"UPDATE {table} SET {columns} WHERE {where}", **row) == 1


class Service(Installation):
    def start(self):
        self.store = open_store(self.settings)[0]
        self._served = Served(create_app(self.store))
        self.url = self._served.url
        return self

    def stop(self):
        self._served.stop()

    def restart(self):
        self.stop()
        return self.start()


class Process(Installation):
    def start(self, *flags, command=(COMMAND,), cwd=None):
        self.home.mkdir(parents=True, exist_ok=True)
        self._output = self.home / f"output-{time.monotonic_ns()}"
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [*command, "serve", "--port", "0", *flags],
                env=environment(**self.options),
                stdout=output,
                stderr=output,
                cwd=cwd,
            )
        wait_for(lambda: "serving at" in self.output or self.process.poll() is not None)
        assert self.process.poll() is None, self.output
        self.url = wait_for(lambda: re.search(r"serving at (\S+)\n", self.output))[1]
        wait_for(self._is_ready)
        return self

    def _is_ready(self):
        try:
            return HTTP.get(f"{self.url}/readyz").is_success
        except httpx.TransportError:
            return False

    @property
    def output(self):
        return self._output.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(60)
