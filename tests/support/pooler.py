"""PgBouncer in transaction mode, on loopback."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress

from tests.support.postgres import free_port
from tests.support.service import wait_for

CONFIG = """
[databases]
* = host=127.0.0.1 port={server} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
"""


def find_program(name):
    return shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


@contextmanager
def pooled(postgres, url):
    """The URL of the same database, through the pooler."""
    port = free_port()
    (config := postgres.folder / f"pgbouncer-{port}.ini").write_text(
        CONFIG.format(server=postgres.port, port=port)
    )
    user = "postgres" if os.geteuid() == 0 else None
    with subprocess.Popen(
        [find_program("pgbouncer"), config], user=user, stderr=subprocess.DEVNULL
    ) as process:
        try:
            wait_for(lambda: is_listening(port))
            yield url.replace(f":{postgres.port}/", f":{port}/")
        finally:
            process.kill()
