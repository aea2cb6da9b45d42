"""How many standing enrollments a trial has of each kind, for caps and for the balance report.

Enrollments are append-only, so a process counts each once, and remembers the counts with how far it got.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from sqlalchemy import func, select

from app.enrollment.records import Record, kind_of_record
from app.enrollment.stored import is_standing
from app.enrollment.tables import enrollments
from app.storage.keyring import Address, Purpose
from app.storage.store import Store
from app.storage.transaction import Transaction
from app.trials.trial import Trial

STEP = 2000

Kind = tuple[bytes, bool]
"""What records have in common but for their time and place in a list, and whether they were recovered."""


@dataclass(frozen=True)
class _Counted:
    """It is replaced whole, never changed, so threads can share it."""

    last_seq: int = 0
    last_record: bytes = b""
    counts: Counter[Kind] = field(default_factory=Counter)
    examples: dict[Kind, bytes] = field(default_factory=dict)


def standing_records(tx: Transaction, trial: Trial) -> Iterator[tuple[Record, int]]:
    """One record of each kind, and how many there are like it. The superseded are left out."""
    counted = _count_further(tx, trial.id, _remembered(tx, trial.id))
    for kind, count in counted.counts.items():
        record = Record.parse(counted.examples[kind])
        _, is_recovered = kind
        yield record.respelled(trial) if is_recovered else record, count


def remember_counts(tx: Transaction, trial_id: str) -> None:
    """Call this only where `tx` writes nothing, since a row that is not committed may never be."""
    tx.memo[_memo_key(trial_id)] = _count_further(tx, trial_id, _remembered(tx, trial_id))


def count_ahead(store: Store, trial_id: str) -> Iterator[None]:
    """Bring the remembered counts up to date, pausing after each step."""
    while True:
        with store.read() as tx:
            further = _count_step(tx, trial_id, _remembered(tx, trial_id))
        if further is None:
            return
        store.memo[_memo_key(trial_id)] = further
        yield


def _memo_key(trial_id: str) -> str:
    return f"census/{trial_id}"


def _remembered(tx: Transaction, trial_id: str) -> _Counted:
    counted: _Counted = tx.memo.get(_memo_key(trial_id), _Counted())
    last = select(enrollments.c.record).where(
        enrollments.c.trial == trial_id, enrollments.c.seq == counted.last_seq
    )
    # A restore may have taken back what was counted.
    return counted if tx.connection.scalar(last) == counted.last_record else _Counted()


def _count_further(tx: Transaction, trial_id: str, counted: _Counted) -> _Counted:
    while further := _count_step(tx, trial_id, counted):
        counted = further
    return counted


def _count_step(tx: Transaction, trial_id: str, before: _Counted) -> _Counted | None:
    """Count the next enrollments, if there are any.

    Each record authenticates itself, so its row is not checked.
    """
    columns = enrollments.c
    number = func.coalesce(columns.given_as, columns.number)
    query = (
        select(columns.seq, number, columns.record, columns.recovered.is_not(None))
        .where(columns.trial == trial_id, is_standing(), columns.seq > before.last_seq)
        .order_by(columns.seq)
        .limit(STEP)
    )
    rows = tx.connection.execute(query).all()
    if not rows:
        return None
    counts = before.counts.copy()
    examples = before.examples.copy()
    for _, its_number, ciphertext, is_recovered in rows:
        plain = tx.decrypt(ciphertext, Address.in_trial(trial_id, Purpose.RECORD, its_number))
        kind = (kind_of_record(plain), bool(is_recovered))
        counts[kind] += 1
        examples.setdefault(kind, plain)
    return _Counted(rows[-1].seq, rows[-1].record, counts, examples)
