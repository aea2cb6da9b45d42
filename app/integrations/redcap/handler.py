"""One record's way from REDCap to an envelope and back. It can be cut off anywhere and started again."""

import asyncio

from app.audit.refusals import record_refusal
from app.core.clock import later
from app.core.errors import Refusal
from app.core.permissions import Action
from app.enrollment import lookup
from app.enrollment.enroll import enroll
from app.integrations.redcap.api import Rejected
from app.integrations.redcap.connector import Connector
from app.integrations.redcap.records import read_records
from app.integrations.redcap.tables import QueueChanges, QueueRow
from app.integrations.redcap.verdicts import Verdict

REJECTED_SECONDS = 3600
REJECTED = "REDCap did not take the values. The record may be locked: REDCap's own log has the cause."


async def handle(connector: Connector, row: QueueRow) -> QueueChanges | None:
    """What changes in the record's row, or None if there is no such record. A refusal means: try later."""
    call, trial_id = connector.call, connector.trial_id
    verdict = await _read(connector, row["record"])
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
        return _ended(verdict.status, verdict.reason) if verdict else None
    # A crash here leaves the row pending, and the next attempt finds the enrollment.
    return await _write_back(connector, row)


async def _write_back(connector: Connector, row: QueueRow) -> QueueChanges | None:
    # An import creates a record that has gone and overwrites a value that has come, so look once more.
    verdict = await _read(connector, row["record"])
    if verdict is None or not verdict.rows:
        return _ended(verdict.status, verdict.reason) if verdict else None
    try:
        await connector.api.write(verdict.rows)
    except Rejected:
        return {"reason": REJECTED, "attempts": row["attempts"] + 1, "due_at": later(REJECTED_SECONDS)}
    return _ended("written", None)


async def _read(connector: Connector, name: str) -> Verdict | None:
    record = (await read_records(connector.api, connector.mapping, name)).get(name)
    return await asyncio.to_thread(connector.judge, record) if record else None


def _ended(status: str, reason: str | None) -> QueueChanges:
    return {
        "status": status,
        "reason": reason,
        "refusal": None,
        "username": None,
        "attempts": 0,
        "due_at": None,
    }
