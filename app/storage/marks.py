"""What `copy-database` leaves on a database that must not be served.

A mark stands in place of the migration's version, so that every release refuses the database, older ones too.
"""

import re
from dataclasses import dataclass
from typing import Literal, Self

from sqlalchemy import Connection, inspect, text

from app.core.errors import UnusableInput

_VERSIONS = "alembic_version"


@dataclass(frozen=True)
class Mark:
    kind: Literal["copying", "moved"]
    version: str  # of the migration that the database is at
    copy: str  # Random. The two databases of one copy share it.

    @classmethod
    def parse(cls, stored: str) -> Self | None:
        if not (found := re.fullmatch(r"(copying|moved)-(\w+)-(\w+)", stored)):
            return None
        return cls("moved" if found[1] == "moved" else "copying", found[2], found[3])

    def __str__(self) -> str:
        return f"{self.kind}-{self.version}-{self.copy}"

    @property
    def cause(self) -> str:
        if self.kind == "moved":
            return "This database was copied to another, so it could deal the same envelopes again."
        return "This database is a copy that was not finished."

    @property
    def advice(self) -> str:
        if self.kind == "moved":
            return "Point SEALEDLOT_DATABASE_URL at the other one."
        return "Run the same `sealedlot copy-database` again, with the old database's settings."


def read_version(connection: Connection) -> str:
    if not inspect(connection).has_table(_VERSIONS):
        return ""
    return connection.scalar(text(f"SELECT version_num FROM {_VERSIONS}")) or ""


def write_version(connection: Connection, version: Mark | str) -> None:
    connection.execute(text(f"UPDATE {_VERSIONS} SET version_num = :version"), {"version": str(version)})


def require_unmarked(connection: Connection) -> None:
    if mark := Mark.parse(read_version(connection)):
        raise UnusableInput(f"{mark.cause} {mark.advice}")
