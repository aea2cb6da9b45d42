from typing import TypedDict

from sqlalchemy import BigInteger, Column, ColumnElement, Index, Integer, LargeBinary, Text

from app.core.names import MAIN
from app.core.text import fold
from app.storage.tables import TableOf, mac, metadata


def connection_key(trial_id: str, randomization: str) -> str:
    """What `trial` holds in these tables. A trial's id has no slash."""
    return trial_id if fold(randomization) == MAIN else f"{trial_id}/{fold(randomization)}"


def trial_of(key: str) -> str:
    return key.partition("/")[0]


def is_of_trial(trial_id: str) -> ColumnElement[bool]:
    return (connections.c.trial == trial_id) | connections.c.trial.startswith(f"{trial_id}/")


class ConnectionRow(TypedDict):
    """`sealed` holds the token and the mapping. This row's lock guards its queue too.
    Until `held_until` a worker has the lease, or is resting after a failure.
    """

    trial: str
    principal: str
    connected_at: str
    sealed: bytes
    trigger_hash: bytes
    held_until: str
    poll_at: str
    polled_at: str | None
    error: str | None
    labels: str | None  # as JSON. A connection of format 1 has none until its first use.
    project_changed: int | None  # 1 where `error` says so


class ConnectionChanges(TypedDict, total=False):
    held_until: str
    poll_at: str
    polled_at: str | None
    error: str | None
    project_changed: int | None


connections: TableOf[ConnectionRow] = TableOf(
    "redcap_connections",
    metadata,
    Column("trial", Text, primary_key=True),
    Column("principal", Text, nullable=False),
    Column("connected_at", Text, nullable=False),
    Column("sealed", LargeBinary, nullable=False),
    Column("trigger_hash", LargeBinary, nullable=False),
    Column("held_until", Text, nullable=False),
    Column("poll_at", Text, nullable=False),
    Column("polled_at", Text),
    Column("error", Text),
    Column("labels", Text),
    Column("project_changed", Integer),
    mac(),
)


class QueueRow(TypedDict):
    """One row a record, with no value from REDCap but its id and user. `due_at` is null unless it is pending.
    `hints` counts how often it was queued, so that a trigger that comes during the work is not lost.
    """

    trial: str
    record: str
    username: str | None
    status: str
    reason: str | None
    refusal: str | None
    hints: int
    attempts: int
    due_at: str | None
    updated_at: str
    settled_until: str | None  # A person has allowed its lost code to be written again, until then.


class QueueChanges(TypedDict, total=False):
    username: str | None
    status: str
    reason: str | None
    refusal: str | None
    attempts: int
    due_at: str | None
    settled_until: str | None


queue: TableOf[QueueRow] = TableOf(
    "redcap_queue",
    metadata,
    Column("trial", Text, primary_key=True),
    Column("record", Text, primary_key=True),
    Column("username", Text),
    Column("status", Text, nullable=False),
    Column("reason", Text),
    Column("refusal", Text),
    Column("hints", Integer, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Text),
    Column("updated_at", Text, nullable=False),
    Column("settled_until", Text),
    mac(),
    Index(None, "trial", "due_at"),
)


class ClaimRow(TypedDict):
    """A record that has been a participant's. It outlasts a disconnection.

    `target` is a keyed hash of the project and the code's field, or `claims.LOST`.
    """

    trial: str
    target: bytes
    participant_key: str


claims: TableOf[ClaimRow] = TableOf(
    "redcap_claims",
    metadata,
    Column("trial", Text, primary_key=True),
    Column("target", LargeBinary, primary_key=True),
    Column("participant_key", Text, primary_key=True),
    mac(),
)


class HostRow(TypedDict):
    """When the latest call to a host may start, in Unix milliseconds. All processes and trials share it."""

    host: str
    turn: int


hosts: TableOf[HostRow] = TableOf(
    "redcap_hosts",
    metadata,
    Column("host", Text, primary_key=True),
    Column("turn", BigInteger, nullable=False),
)
