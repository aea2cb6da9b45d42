"""The installation that each format left behind, and how to put a copy of one to work."""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

from alembic import command
from sqlalchemy import MetaData, NullPool, create_engine

from app.storage.marks import read_version
from app.storage.schema import alembic_config
from tests.support.client import WHY, Trial, User, ok
from tests.support.service import Service

FORMAT_1 = Path(__file__).with_name("format-1")
FORMAT_2 = Path(__file__).with_name("format-2")
ROLES = ("admin", "statistician", "enroller", "investigator", "pharmacist", "analyst", "auditor")
RUNNING = ("open", "blinded", "minimized", "imported")
TRIALS = (*RUNNING, "draft", "upload", "released")


def kept(name, folder=FORMAT_1):
    return json.loads((folder / name).read_bytes())


def unpack(home, database_url=None, folder=FORMAT_1):
    """A service on a copy, not yet started or migrated. It may call no host."""
    shutil.copytree(folder / "home", home)
    (home / "master.key").chmod(0o600)
    service = Service(home, database_url, outbound_hosts="")
    if database_url:
        _copy_rows(home / "sealedlot.db", service)
        (home / "sealedlot.db").unlink()
    return service


def _copy_rows(path, service):
    with (
        create_engine(f"sqlite:///{path}", poolclass=NullPool).connect() as source,
        service.outside() as target,
    ):
        command.upgrade(alembic_config(target), read_version(source))
        tables = MetaData()
        tables.reflect(target)
        for table in tables.sorted_tables:
            rows = source.execute(table.select()).mappings().all()
            if rows and table.name != "alembic_version":
                target.execute(table.insert(), rows)


@contextmanager
def serving(service):
    service.start()
    try:
        yield service
    finally:
        service.stop()


def staffed(service, document, tokens):
    """Each role has one principal, named after it, for all the trials."""
    trial = Trial(service, document)
    for role, token in tokens.items():
        setattr(trial, role, User(service, token, role, f"/v1/trials/{trial.id}"))
    return trial


def carry_on(trial):
    """Enrolls to the end of a list and, where there is a seed, into an extension. Returns what was given."""
    if trial.id != "imported":
        ok(trial.statistician.post("/extensions", WHY | {"slots": 8}))
    numbers = [trial.enroll(f"next-{n}")["number"] for n in range(10)]
    seen = [ok(trial.analyst.get(f"/enrollments/{number}")) for number in numbers]
    return [f"{each['number']} {each['code']} {each['arm']['code']}" for each in seen]
