"""Where REDCap and the trial disagree. Codes are compared here, and none is shown."""

import asyncio
from collections.abc import Iterator
from typing import Literal

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.errors import RedcapUnavailable
from app.core.names import MAIN
from app.core.text import fold, printable
from app.enrollment.ids import has_stand_in_id
from app.enrollment.stored import Enrollment
from app.integrations.outbound import Outbound
from app.integrations.redcap.connector import VIEW, Connector, require_every_site
from app.integrations.redcap.poller import would_refuse
from app.integrations.redcap.records import Incomplete, Record, hashed, read_records, reads_back
from app.integrations.redcap.tables import connection_key
from app.integrations.redcap.verdicts import Holder, difference_from, judge
from app.proof.events.integrations import RedcapReconciled
from app.trials.trial import Trial, lock_trial, read_trial

Kind = Literal["not_enrolled", "not_written", "changed", "foreign_code"]


class Discrepancy(BaseModel):
    record: str
    kind: Kind
    number: str | None = Field(description="The enrollment's, if there is one.")
    detail: str


class Reconciliation(BaseModel):
    reconciled_at: str
    records: int = Field(description="How many records REDCap has.")
    enrollments: int
    discrepancies: list[Discrepancy]


async def reconcile(call: Call, trial_id: str, randomization: str = MAIN) -> Reconciliation:
    def load() -> Connector:
        with read_trial(call, trial_id, VIEW) as context:
            require_every_site(context)
        return Connector.load(
            call.store, Outbound(call.store.settings), connection_key(trial_id, randomization)
        )

    connector = await asyncio.to_thread(load)
    # REDCap is read first, so a code written meanwhile is never taken for a foreign one.
    records = await read_records(connector.api, connector.mapping)
    await connector.require_same_project()
    if records and not await reads_back(connector.api, connector.mapping, records):
        raise RedcapUnavailable(hashed(connector.mapping))
    return await asyncio.to_thread(_compare, call, connector, list(records.values()))


def _compare(call: Call, connector: Connector, records: list[Record]) -> Reconciliation:
    trial, by_id = connector.holders()
    found = []
    for record in records:
        holder = by_id.get(fold(record.id))
        number = holder.enrollment.number if holder else None
        found += [
            Discrepancy(record=printable(record.id), kind=kind, number=number, detail=detail)
            for kind, detail in _differences(connector, trial, record, holder)
        ]
    enrollments = connector.enrollments()
    found += _without_a_record(enrollments, by_id, {fold(record.id) for record in records})
    with lock_trial(call, trial.id, VIEW) as change:
        entry = change.record(RedcapReconciled(records=len(records), discrepancies=len(found)))
    return Reconciliation(
        reconciled_at=entry.time, records=len(records), enrollments=len(enrollments), discrepancies=found
    )


def _without_a_record(
    enrollments: list[Enrollment], by_id: dict[str, Holder], present: set[str]
) -> Iterator[Discrepancy]:
    for enrollment in enrollments:
        name = enrollment.now.participant
        holder = by_id.get(fold(name))
        if holder and holder.enrollment.number != enrollment.number:
            detail = f"Its id is that of {holder.enrollment.number} now, as after a restore. Correct its id."
            yield Discrepancy(record=name, kind="changed", number=enrollment.number, detail=detail)
        elif fold(name) not in present and not has_stand_in_id(enrollment):
            detail = "REDCap has no such record."
            yield Discrepancy(record=name, kind="not_written", number=enrollment.number, detail=detail)


def _differences(
    connector: Connector, trial: Trial, record: Record, holder: Holder | None
) -> Iterator[tuple[Kind, str]]:
    verdict = judge(trial, record, holder)
    reason = verdict.reason or ""
    if verdict.kind == "foreign":
        yield "foreign_code", reason
    if holder is None:
        if verdict.kind in ("enroll", "incomplete"):
            yield (
                "not_enrolled",
                reason or str(would_refuse(connector, verdict) or "It is yet to be enrolled."),
            )
    elif verdict.kind == "lost":
        yield "not_written", reason
    elif verdict.kind in ("mismatch", "incomplete", "not_ready"):
        yield "changed", reason
    else:
        if verdict.kind == "write":
            yield "not_written", "A field that is written to is still empty."
        try:
            if difference := difference_from(trial, record, holder.enrollment):
                yield "changed", difference
        except Incomplete as incomplete:
            yield "changed", str(incomplete)
