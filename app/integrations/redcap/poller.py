"""Finds the records whose trigger never came: imports and the mobile app send none, and REDCap sends once."""

import asyncio
from dataclasses import dataclass, field
from itertools import islice

from app.core.errors import RedcapUnavailable, Refusal
from app.core.text import fold
from app.enrollment.enroll import check
from app.integrations.redcap.claims import Claims
from app.integrations.redcap.connector import Connector, connection_of
from app.integrations.redcap.records import Record, hashed, hidden, is_id, read_records, reads_back
from app.integrations.redcap.tables import QueueRow, queue
from app.integrations.redcap.triggers import MAX_PENDING, enqueue
from app.integrations.redcap.verdicts import Verdict, judge, judge_absent


@dataclass
class _Found:
    to_queue: list[str] = field(default_factory=list)  # records' ids
    to_claim: list[str] = field(default_factory=list)  # the keys of ids


async def poll(connector: Connector) -> None:
    """Reads every record. REDCap's date filter is in a time zone that the API does not tell."""
    records = await read_records(connector.api, connector.mapping)
    await connector.require_same_project()
    for record in islice(records.values(), 1):
        # A user who was put into a group sees no other group's records, which would look deleted.
        if (site := connector.mapping.site) and any(site.field not in row for row in record.rows.values()):
            raise RedcapUnavailable(hidden(site.field))
    found = await asyncio.to_thread(_compare, connector, records)
    if found.to_queue and records and not await reads_back(connector.api, connector.mapping, records):
        raise RedcapUnavailable(hashed(connector.mapping))
    if found.to_queue or found.to_claim:
        await asyncio.to_thread(_store, connector, found)


def would_refuse(connector: Connector, verdict: Verdict) -> Refusal | None:
    """A dry run, which logs nothing."""
    try:
        if verdict.request:
            check(connector.call, connector.trial_id, verdict.request)
    except Refusal as refusal:
        return refusal
    return None


def _compare(connector: Connector, records: dict[str, Record]) -> _Found:
    trial, holders = connector.holders()
    with connector.call.store.read() as tx:
        rows = {row["record"]: row for row in tx.find(queue, trial=connector.key)}
    found = _Found()
    for name in filter(is_id, records):
        holder = holders.get(fold(name))
        verdict = judge(trial, records[name], holder)
        if holder and verdict.holds_code and not holder.has_claimed:
            found.to_claim.append(trial.id_key(name))
        if len(found.to_queue) < MAX_PENDING and _needs_work(connector, verdict, rows.get(name)):
            found.to_queue.append(name)

    # Then the records that REDCap has had, and has no more.
    claimed = (holder.enrollment.now.participant for holder in holders.values() if holder.has_claimed)
    known = {fold(name): name for name in (*claimed, *rows)}
    for folded in known.keys() - set(map(fold, records)):
        name = known[folded]
        absent = judge_absent(name, holders.get(folded))
        if absent is None or _needs_work(connector, absent, rows.get(name)):
            found.to_queue.append(name)
    del found.to_queue[MAX_PENDING:]
    return found


def _store(connector: Connector, found: _Found) -> None:
    with connector.call.store.write() as tx:
        connection = connection_of(tx, connector.key, lock=True)
        Claims(tx, connector.key, connector.mapping).add(found.to_claim)
        rows = {row["record"]: row for row in tx.find(queue, trial=connector.key, record=found.to_queue)}
        for name in found.to_queue:
            row = rows.get(name)
            enqueue(tx, connection, name, row, row["username"] if row else None)


def _needs_work(connector: Connector, verdict: Verdict, row: QueueRow | None) -> bool:
    if row is None:
        return verdict.kind not in ("not_ready", "written")
    if row["status"] == "refused" and verdict.request:
        refusal = would_refuse(connector, verdict)
        return refusal is None or refusal.code != row["refusal"]
    return row["status"] != "pending" and (row["status"], row["reason"]) != (verdict.status, verdict.reason)
