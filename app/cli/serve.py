"""`sealedlot serve`"""

import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from app.core.errors import UnusableInput

commands = typer.Typer()


@commands.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Processes. More than one needs PostgreSQL.")] = 1,
    demo: Annotated[bool, typer.Option("--demo", help="Add test trials, and print tokens.")] = False,
) -> None:
    """Migrate the database, then serve."""
    import structlog
    import uvicorn

    from app.core.settings import read_settings
    from app.operations.demo import prepare_demo, with_mail_in_a_folder
    from app.operations.startup import invite_first_admin, open_store, rolled_back_logs
    from app.server import calm_the_collector, create_app
    from app.storage.database import database_url
    from app.web.telemetry import configure_logging

    settings = read_settings()
    if workers > 1 and database_url(settings).drivername == "sqlite":
        raise UnusableInput("SQLite allows one process. For more, set SEALEDLOT_DATABASE_URL to PostgreSQL.")
    configure_logging()
    # Listen first, so that a port in use stops the start before any token is made or replaced.
    listener = _listen(host, port)
    port = listener.getsockname()[1]
    shown_host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http://[{shown_host}]:{port}" if ":" in shown_host else f"http://{shown_host}:{port}"
    if demo and not settings.sends_mail:
        settings = with_mail_in_a_folder(settings, url)
    store, admin_token = open_store(settings)
    if admin_token:
        print(f"The first admin's token, shown this once:\n{admin_token}\n", flush=True)
        link = (settings.public_url or url) + invite_first_admin(store)
        print(
            f"To use the console as `admin`, set a password at this link, which works once:\n{link}\n",
            flush=True,
        )
    for log in rolled_back_logs(store):
        structlog.get_logger().error(
            "log_rolled_back", log=log, advice="Stop the service, and run `sealedlot recover`."
        )
    if demo:
        print(prepare_demo(store, url))
    print(f"Sealedlot is serving at {url}", flush=True)
    # uvicorn's access log would print URLs, which can hold participants' ids.
    options: dict[str, Any] = {
        "access_log": False,
        "log_level": "warning",
        "server_header": False,
        "ws": "none",
        "log_config": None,
        "timeout_graceful_shutdown": 30,
    }
    if workers == 1:
        app = create_app(store)
        calm_the_collector()
        uvicorn.Server(uvicorn.Config(app, **options)).run([listener])
    else:
        store.close()
        with _shared_metrics():
            uvicorn.run(
                "app.server:worker_app", factory=True, workers=workers, fd=listener.fileno(), **options
            )


@contextmanager
def _shared_metrics() -> Iterator[None]:
    """A folder in which the workers add up their counts."""
    import fcntl

    from app.web.metrics import SHARED_FOLDER

    with tempfile.TemporaryDirectory(prefix="sealedlot-metrics-") as folder:
        # systemd cleans old temporary files away, but not in a folder that is locked.
        fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_SH)
        os.environ[SHARED_FOLDER] = folder
        yield


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise UnusableInput(f"Cannot listen on {host}, port {port}: {error.strerror}. Try --port.") from None
    # Accepted connections inherit this. Without it a reply can wait 40 ms for the client's acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
