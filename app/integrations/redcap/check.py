"""The connection check. It reads from REDCap, and changes nothing on either side."""

import asyncio
import json
from collections import Counter

from pydantic import BaseModel, Field
from pydantic.json_schema import SkipJsonSchema
from sqlalchemy import select

from app.core.context import Call
from app.core.errors import InvalidRequest
from app.core.names import MAIN
from app.core.text import counted, fold
from app.integrations.outbound import Outbound, check_url
from app.integrations.redcap.api import Api
from app.integrations.redcap.connector import (
    CONNECT,
    Setup,
    connection_of,
    holders_by_id,
    open_setup,
    require_every_site,
)
from app.integrations.redcap.dictionary import read_dictionary
from app.integrations.redcap.labels import Labels, changes, labels_of, stale_settings
from app.integrations.redcap.mapping import GROUP, Mapping, NewConnection, Resolved
from app.integrations.redcap.matcher import Matching, site_cell
from app.integrations.redcap.records import Record, hashed, hidden, read_records, reads_back, repeats
from app.integrations.redcap.tables import connection_key, connections, is_of_trial
from app.integrations.redcap.verdicts import judge
from app.trials.trial import Trial, read_trial


class ConnectionCheck(BaseModel):
    ok: bool
    problems: list[str] = Field(description="Each of these stops the connection from being made.")
    warnings: list[str]
    mapping: Resolved | None = Field(description="With every event and choice filled in, if all matches.")
    labels: SkipJsonSchema[Labels] = Field(default_factory=dict, exclude=True)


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
    def stored() -> tuple[Trial, Setup, Labels]:
        with read_trial(call, trial_id, CONNECT) as context:
            require_every_site(context)
            row = connection_of(context.tx, connection_key(trial_id, randomization))
            return context.trial, open_setup(context.tx, row), json.loads(row["labels"] or "{}")

    trial, setup, labels = await asyncio.to_thread(stored)
    found = await examine(call, trial, setup.given, setup.token)
    changed = list(changes(setup.resolved.cells, labels, found.labels))
    if changed or (found.mapping and found.mapping.model_dump() != setup.resolved.model_dump()):
        found.ok = False
        found.problems += [
            *changed,
            "Choices, groups or events have changed since connecting. Connect again.",
        ]
    return found


async def examine(call: Call, trial: Trial, mapping: Mapping, token: str) -> ConnectionCheck:
    api = Api(call.store, Outbound(call.store.settings), mapping.url, token)
    part = trial.design.part(mapping.randomization)
    site = site_cell(mapping, part)
    dictionary = await read_dictionary(api, with_groups=site is not None and site.field == GROUP)
    matching = Matching(mapping, dictionary, part, trial.arms_of(part.name).values())
    problems = matching.problems
    warnings = matching.warnings
    resolved = matching.resolved
    labels = labels_of([*mapping.cells, *filter(None, [site])], dictionary.variables, dictionary.groups)
    if resolved:
        records = await read_records(api, resolved)
        problems += await _unreadable(api, resolved, records)
        problems += await asyncio.to_thread(_against_stored, call, trial.id, resolved, labels)
        if not records:
            warnings.append(
                "The project has no records, so the token's export rights are untested. "
                "Add a record that is not ready, and check again."
            )
        if part.episodes or part.same_arm_groups:
            warnings.append(
                "The connector makes first episodes only, and gives no twin another's arm. Enroll those here."
            )
        warnings += await asyncio.to_thread(_first_work, call, trial.id, resolved, list(records.values()))
    return ConnectionCheck(
        ok=not problems,
        problems=problems,
        warnings=warnings,
        mapping=None if problems else resolved,
        labels=labels,
    )


async def _unreadable(api: Api, mapping: Resolved, records: dict[str, Record]) -> list[str]:
    """What the project's records show to be out of the connector's reach."""
    if not records:
        return []
    sample = next(iter(records.values())).rows.values()
    problems = [hidden(cell.field) for cell in mapping.cells if any(cell.field not in row for row in sample)]
    problems += map(repeats, sorted({field for record in records.values() for field in record.repeated}))
    if not await reads_back(api, mapping, records):
        problems.append(hashed(mapping))
    return problems


def _against_stored(call: Call, trial_id: str, mapping: Resolved, labels: Labels) -> list[str]:
    """What the trial's present connections to the same project say against this one."""
    with call.store.read() as tx:
        rows = tx.select(connections, select(connections).where(is_of_trial(trial_id)))
        others = [(open_setup(tx, row).resolved, json.loads(row["labels"] or "{}")) for row in rows]
    problems: list[str] = []
    for other, its_labels in others:
        if other.project != mapping.project:
            continue
        if other.randomization == mapping.randomization:
            problems += stale_settings(other, its_labels, mapping, labels)
        else:
            # Two connections that wrote to one field would each take the other's code for a foreign one.
            taken = {(cell.field, cell.event) for cell in other.write.values()}
            shared = (cell.field for cell in mapping.write.values() if (cell.field, cell.event) in taken)
            problems += [
                f"The connection of {other.randomization} writes to {field} already." for field in shared
            ]
    return problems


def _first_work(call: Call, trial_id: str, mapping: Resolved, records: list[Record]) -> list[str]:
    """What connecting would do at once."""
    with read_trial(call, trial_id, CONNECT) as context:
        holders = holders_by_id(call.store, context, mapping)
    kinds = Counter(judge(context.trial, record, holders.get(fold(record.id))).kind for record in records)
    said = []
    if kinds["enroll"]:
        said.append(f"Once connected, {counted(kinds['enroll'], 'ready record')} will be enrolled at once.")
    if kinds["write"]:
        how_many = counted(kinds["write"], "record")
        said.append(f"Once connected, {how_many} will be filled in from the enrollment that has its id.")
    return said
