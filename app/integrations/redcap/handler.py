"""One record's way from REDCap to an envelope and back. It can be cut off anywhere and started again."""

import asyncio

from app.audit.refusals import record_refusal
from app.core.clock import later
from app.core.errors import Refusal
from app.core.permissions import Action
from app.enrollment import lookup
from app.enrollment.enroll import enroll
from app.integrations.redcap.api import Rejected
from app.integrations.redcap.claims import Claims
from app.integrations.redcap.connector import Connector, connection_of
from app.integrations.redcap.records import Record, read_record
from app.integrations.redcap.tables import QueueChanges, QueueRow
from app.integrations.redcap.verdicts import Verdict, judge, judge_absent
from app.trials.trial import load_trial

REJECTED_SECONDS = 3600
REJECTED = "REDCap did not take the values. The record may be locked: REDCap's own log has the cause."
DROPPED = "REDCap said that it took the values, but does not hold them all. A field may be calculated."


async def handle(connector: Connector, row: QueueRow) -> QueueChanges | None:
    """What changes in the record's row, or None if there is no such record. A refusal means: try later."""
    call, trial_id = connector.call, connector.trial_id
    verdict = await _read(connector, row["record"])
    if verdict and (verdict.request or verdict.rows):
        # After the record was read, so that a change which came before that is seen.
        await connector.require_same_labels(connector.mapping.cells)
    if verdict and verdict.request:
        try:
            await enroll(call, trial_id, verdict.request.model_copy(update={"on_behalf_of": row["username"]}))
        except Refusal as refusal:
            if refusal.status >= 500:
                raise
            if refusal.code != row["refusal"]:
                await record_refusal(call, Action.ENROLL, trial_id, refusal)
            return _ended("refused", refusal.detail) | {"refusal": refusal.code, "username": row["username"]}
    elif verdict and verdict.rows:
        # Enrolled earlier. Writing the code is a showing, so it is logged first.
        await asyncio.to_thread(lookup.by_participant, call, trial_id, row["record"])
    else:
        return _as_judged(verdict)
    # A crash here leaves the row pending, and the next attempt finds the enrollment.
    return await _write_back(connector, row)


async def _write_back(connector: Connector, row: QueueRow) -> QueueChanges | None:
    name = row["record"]
    # An import creates a record that has gone and overwrites a value that has come, so look once more.
    verdict = await _read(connector, name)
    if verdict is None or not verdict.rows:
        return _as_judged(verdict)
    if (arm := connector.mapping.write.get("arm")) and arm.choices:
        await connector.require_same_labels([arm])
    try:
        await connector.api.write(verdict.rows)
    except Rejected:
        return _to_retry(row, REJECTED)
    await asyncio.to_thread(_set_claim, connector, name, True)

    # REDCap counts a record as imported even where it drops a value.
    record = await read_record(connector.api, connector.mapping, name)
    code = connector.mapping.write["code"]
    if record and not record.rows.get(code.event, {}).get(code.field):
        await asyncio.to_thread(_set_claim, connector, name, False)
    verdict = await asyncio.to_thread(_judge, connector, name, record)
    return _to_retry(row, DROPPED) if verdict and verdict.rows else _as_judged(verdict)


async def _read(connector: Connector, name: str) -> Verdict | None:
    record = await read_record(connector.api, connector.mapping, name)
    return await asyncio.to_thread(_judge, connector, name, record)


def _judge(connector: Connector, name: str, record: Record | None) -> Verdict | None:
    """It also notes that the record is its participant's, where it holds their code or has vanished."""
    trial, holder = connector.holder(name)
    verdict = judge(trial, record, holder) if record else judge_absent(name, holder)
    if holder and verdict and not holder.has_claimed and (verdict.holds_code or record is None):
        _set_claim(connector, name, True)
    return verdict


def _set_claim(connector: Connector, name: str, is_claimed: bool) -> None:
    with connector.call.store.write() as tx:
        connection_of(tx, connector.key, lock=True)
        claims = Claims(tx, connector.key, connector.mapping)
        id_key = load_trial(tx, connector.trial_id).id_key(name)
        if is_claimed:
            claims.add([id_key])
        else:
            claims.remove(id_key)


def _to_retry(row: QueueRow, reason: str) -> QueueChanges:
    return {"reason": reason, "attempts": row["attempts"] + 1, "due_at": later(REJECTED_SECONDS)}


def _as_judged(verdict: Verdict | None) -> QueueChanges | None:
    return _ended(verdict.status, verdict.reason) if verdict else None


def _ended(status: str, reason: str | None) -> QueueChanges:
    return {
        "status": status,
        "reason": reason,
        "refusal": None,
        "username": None,
        "attempts": 0,
        "due_at": None,
    }
