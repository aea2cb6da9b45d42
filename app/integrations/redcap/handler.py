"""One record's way from REDCap to an envelope and back. It can be cut off anywhere and started again."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from app.audit.refusals import record_refusal
from app.core.clock import later, now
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
    verdict = await _read(connector, row)
    if verdict and (verdict.request or verdict.rows):
        # After the record was read, so that a change which came before that is seen.
        await connector.require_same_labels(connector.mapping.cells)
        if elsewhere := await _lost_elsewhere(connector, row["record"]):
            return _ended("conflict", f"The record has lost its code in {elsewhere}. Settle it there first.")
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
    verdict = await _read(connector, row)
    if verdict is None or not verdict.rows:
        return _as_judged(verdict)
    if (arm := connector.mapping.write.get("arm")) and arm.choices:
        await connector.require_same_labels([arm])
    try:
        await connector.api.write(verdict.rows)
    except Rejected:
        return _to_retry(row, REJECTED)
    await asyncio.to_thread(_change_claims, connector, name, _claim)

    # REDCap counts a record as imported even where it drops a value.
    record = await read_record(connector.api, connector.mapping, name)
    code = connector.mapping.write["code"]
    if record and not record.rows.get(code.event, {}).get(code.field):
        await asyncio.to_thread(_change_claims, connector, name, Claims.take_back)
    verdict = await asyncio.to_thread(_judge, connector, row, record)
    return _to_retry(row, DROPPED) if verdict and verdict.rows else _as_judged(verdict)


async def _lost_elsewhere(connector: Connector, name: str) -> str | None:
    """The randomization, if any, whose code the record has lost. It may then be another person's here too."""
    for sibling in await asyncio.to_thread(connector.siblings_claiming, name):
        record = await read_record(replace(connector.api, token=sibling.token), sibling.resolved, name)
        code = sibling.resolved.write["code"]
        if record is None or not record.rows.get(code.event, {}).get(code.field):
            return sibling.resolved.randomization
    return None


async def _read(connector: Connector, row: QueueRow) -> Verdict | None:
    record = await read_record(connector.api, connector.mapping, row["record"])
    return await asyncio.to_thread(_judge, connector, row, record)


def _judge(connector: Connector, row: QueueRow, record: Record | None) -> Verdict | None:
    """It also notes that the record is its participant's, where it holds their code or has lost it."""
    name = row["record"]
    trial, holder = connector.holder(name)
    if holder and (row["settled_until"] or "") > now():
        holder = replace(holder, has_claimed=False)
    verdict = judge(trial, record, holder) if record else judge_absent(name, holder)
    if verdict and verdict.kind == "lost":
        _change_claims(connector, name, Claims.add_lost)
    elif holder and verdict and verdict.holds_code and not holder.has_claimed:
        _change_claims(connector, name, _claim)
    return verdict


def _claim(claims: Claims, id_key: str) -> None:
    claims.add([id_key])


def _change_claims(connector: Connector, name: str, change: Callable[[Claims, str], None]) -> None:
    with connector.call.store.write() as tx:
        connection_of(tx, connector.key, lock=True)
        change(Claims(tx, connector.key, connector.mapping), load_trial(tx, connector.trial_id).id_key(name))


def _to_retry(row: QueueRow, reason: str) -> QueueChanges:
    return {
        "reason": reason,
        "attempts": row["attempts"] + 1,
        "due_at": later(REJECTED_SECONDS),
        "settled_until": None,
    }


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
        "settled_until": None,
    }
