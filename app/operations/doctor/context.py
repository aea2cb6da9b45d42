"""One trial under examination."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from app.audit.reader import LogReader
from app.operations.doctor.expected import ExpectedState
from app.operations.doctor.findings import Report
from app.operations.doctor.snapshot import Snapshot
from app.proof.replay import LogReplay
from app.storage.tables import RowT, TableOf
from app.trials.trial import Trial


@dataclass(frozen=True)
class CheckContext:
    """`expected` and `proved` come from a log that has verified. `check` names the findings."""

    report: Report
    snapshot: Snapshot
    reader: LogReader
    trial: Trial
    expected: ExpectedState
    proved: LogReplay
    check: str

    def rows(self, table: TableOf[RowT]) -> list[RowT]:
        return self.snapshot.tx.find(table, trial=self.trial.id)

    def found(self, problem: str) -> None:
        self.report.add(self.check, self.reader.head.log, problem)

    def compare(self, what: str, logged: Mapping[Any, Any], stored: Mapping[Any, Any]) -> None:
        self.report.compare(self.check, self.reader.head.log, what, logged, stored)
