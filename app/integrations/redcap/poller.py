"""Finds the records whose trigger never came: imports and the mobile app send none, and REDCap sends once."""

import asyncio
from itertools import islice

from app.core.errors import Refusal
from app.core.text import fold
from app.enrollment.enroll import check
from app.integrations.redcap.connector import Connector, connection_of
from app.integrations.redcap.records import Record, is_id, read_records
from app.integrations.redcap.tables import QueueRow, queue
from app.integrations.redcap.triggers import MAX_PENDING, enqueue
from app.integrations.redcap.verdicts import Verdict, judge


async def poll(connector: Connector) -> None:
    """Reads every record. REDCap's date filter is in a time zone that the API does not tell."""
    records = await read_records(connector.api, connector.mapping)
    await asyncio.to_thread(_queue_changed, connector, list(records.values()))


def would_refuse(connector: Connector, verdict: Verdict) -> Refusal | None:
    """A dry run, which logs nothing."""
    try:
        if verdict.request:
            check(connector.call, connector.trial_id, verdict.request)
    except Refusal as refusal:
        return refusal
    return None


def _queue_changed(connector: Connector, records: list[Record]) -> None:
    store, (trial, enrolled) = connector.call.store, connector.enrolled()
    with store.read() as tx:
        known = {row["record"]: row for row in tx.find(queue, trial=connector.key)}
    changed = (
        record.id
        for record in records
        if is_id(record.id)
        and _needs_work(connector, judge(trial, record, enrolled.get(fold(record.id))), known.get(record.id))
    )
    if not (chosen := list(islice(changed, MAX_PENDING))):
        return
    with store.write() as tx:
        connection_of(tx, connector.key, lock=True)
        rows = {row["record"]: row for row in tx.find(queue, trial=connector.key, record=chosen)}
        for name in chosen:
            row = rows.get(name)
            enqueue(tx, connector.key, name, row, row["username"] if row else None)


def _needs_work(connector: Connector, verdict: Verdict, row: QueueRow | None) -> bool:
    if row is None:
        return verdict.kind not in ("not_ready", "written")
    if row["status"] == "refused" and verdict.request:
        refusal = would_refuse(connector, verdict)
        return refusal is None or refusal.code != row["refusal"]
    return row["status"] != "pending" and (row["status"], row["reason"]) != (verdict.status, verdict.reason)
