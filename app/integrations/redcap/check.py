"""The connection check. It reads from REDCap, and changes nothing on either side."""

import asyncio

from pydantic import BaseModel, Field
from sqlalchemy import select

from app.core.context import Call
from app.core.errors import InvalidRequest
from app.core.names import MAIN
from app.core.text import counted, fold
from app.integrations.outbound import Outbound, check_url
from app.integrations.redcap.api import Api
from app.integrations.redcap.connector import (
    CONNECT,
    connection_of,
    enrolled_by_id,
    open_setup,
    require_every_site,
)
from app.integrations.redcap.dictionary import read_dictionary
from app.integrations.redcap.mapping import GROUP, Mapping, NewConnection, Resolved
from app.integrations.redcap.matcher import Matching, site_cell
from app.integrations.redcap.records import Record, hidden, read_records
from app.integrations.redcap.tables import connection_key, connections, is_of_trial
from app.integrations.redcap.verdicts import judge
from app.trials.trial import Trial, read_trial


class ConnectionCheck(BaseModel):
    ok: bool
    problems: list[str] = Field(description="Each of these stops the connection from being made.")
    warnings: list[str]
    mapping: Resolved | None = Field(description="With every event and choice filled in, if all matches.")


def token_for(call: Call, trial_id: str, new: NewConnection) -> tuple[Trial, str]:
    """A stored token goes to no other URL, and serves nobody but its giver."""
    with read_trial(call, trial_id, CONNECT) as context:
        require_every_site(context)
        check_url(call.store.settings, new.url)
        if new.token:
            return context.trial, new.token
        row = context.tx.one(
            connections, trial=connection_key(trial_id, new.randomization), principal=call.caller.name
        )
        if row and (setup := open_setup(context.tx, row)).given.url == new.url:
            return context.trial, setup.token
    raise InvalidRequest("Give REDCap's API token. A stored one is kept only for the same URL and principal.")


async def check_new(call: Call, trial_id: str, new: NewConnection) -> ConnectionCheck:
    trial, token = await asyncio.to_thread(token_for, call, trial_id, new)
    return await examine(call, trial, new.mapping, token)


async def check_stored(call: Call, trial_id: str, randomization: str = MAIN) -> ConnectionCheck:
    def stored() -> tuple[Trial, Mapping, Resolved, str]:
        with read_trial(call, trial_id, CONNECT) as context:
            require_every_site(context)
            setup = open_setup(context.tx, connection_of(context.tx, connection_key(trial_id, randomization)))
        return context.trial, setup.given, setup.resolved, setup.token

    trial, given, in_use, token = await asyncio.to_thread(stored)
    found = await examine(call, trial, given, token)
    if found.mapping and found.mapping.model_dump() != in_use.model_dump():
        found.ok = False
        found.problems.append("Choices, groups or events have changed since connecting. Connect again.")
    return found


async def examine(call: Call, trial: Trial, mapping: Mapping, token: str) -> ConnectionCheck:
    api = Api(call.store, Outbound(call.store.settings), mapping.url, token)
    part = trial.design.part(mapping.randomization)
    site = site_cell(mapping, part)
    dictionary = await read_dictionary(api, with_groups=site is not None and site.field == GROUP)
    matching = Matching(mapping, dictionary, part, trial.arms_of(part.name).values())
    problems, warnings, resolved = matching.problems, matching.warnings, matching.resolved
    if resolved:
        records = list((await read_records(api, resolved)).values())
        sample = [row for record in records[:1] for row in record.rows.values()]
        problems += [hidden(c.field) for c in resolved.cells if any(c.field not in row for row in sample)]
        problems += await asyncio.to_thread(_shared_targets, call, trial.id, resolved)
        if part.episodes or part.same_arm_groups:
            warnings.append(
                "The connector makes first episodes only, and gives no twin another's arm. Enroll those here."
            )
        if ready := await asyncio.to_thread(_count_ready, call, trial.id, part.name, records):
            warnings.append(f"Once connected, {counted(ready, 'ready record')} will be enrolled at once.")
    return ConnectionCheck(
        ok=not problems, problems=problems, warnings=warnings, mapping=None if problems else resolved
    )


def _shared_targets(call: Call, trial_id: str, mapping: Resolved) -> list[str]:
    """Two connections that wrote to one field would each take the other's code for a foreign one."""
    with call.store.read() as tx:
        rows = tx.select(connections, select(connections).where(is_of_trial(trial_id)))
        others = [open_setup(tx, row).resolved for row in rows]
    problems = []
    for other in others:
        if other.randomization != mapping.randomization and other.project == mapping.project:
            taken = {(cell.field, cell.event) for cell in other.write.values()}
            shared = (cell.field for cell in mapping.write.values() if (cell.field, cell.event) in taken)
            problems += [
                f"The connection of {other.randomization} writes to {field} already." for field in shared
            ]
    return problems


def _count_ready(call: Call, trial_id: str, randomization: str, records: list[Record]) -> int:
    with read_trial(call, trial_id, CONNECT) as context:
        enrolled = enrolled_by_id(call.store, context, randomization)
    new = (record for record in records if fold(record.id) not in enrolled)
    return sum(judge(context.trial, record, None).kind == "enroll" for record in new)
