"""A trial's own row, its design and its connections, against its log."""

from sqlalchemy import select

from app.integrations.redcap.tables import connections
from app.integrations.webhooks.tables import endpoints
from app.operations.doctor.case import Case
from app.proof.events import Event
from app.text import fold, quoted
from app.trials.tables import documents, imports
from app.trials.trial import State


def check_state(case: Case) -> None:
    trial, story = case.trial, case.story
    if trial.state is not story.state:
        case.found(f"The trial is stored as {trial.state}, and the log says {story.state}.")
    case.compare(
        "the inactive site", dict.fromkeys(story.inactive_sites), dict.fromkeys(trial.inactive_sites)
    )
    approvers = (approval["name"] for approval in trial.approvals)
    case.compare("the release's approval by", dict.fromkeys(story.approvers), dict.fromkeys(approvers))
    if trial.generation < story.events[Event.LOG_RECOVERED]:
        case.found("The trial's row is from before its last recovery.")


def check_design(case: Case) -> None:
    trial, design = case.trial, case.trial.design
    for added in case.proved.amendments:
        if "site" in added and fold(added["site"]) not in (fold(site.code) for site in design.sites):
            case.found(f"The design lacks the site {quoted(added['site'])}, which the log added.")
        levels = (factor.by_folded_level for factor in design.factors if factor.name == added.get("factor"))
        if "level" in added and fold(added["level"]) not in next(levels, {}):
            case.found(f"The design lacks the level {quoted(added['level'])}, which the log added.")
    if case.story.caps not in (None, [cap.model_dump(exclude_none=True) for cap in design.caps]):
        case.found("The design's caps are not the last ones in the log.")
    # The origin holds the seed, so it is looked for and not opened.
    origin = select(documents.c.id).where(
        documents.c.trial == trial.id, documents.c.id == trial.row["origin"]
    )
    if trial.state is not State.DRAFT and case.snapshot.tx.connection.scalar(origin) is None:
        case.found("The document that sealing committed to is missing.")


def check_imports(case: Case) -> None:
    trial = case.trial
    has_file = trial.design.allocation == "imported" and (
        trial.state is not State.DRAFT or trial.row["staged"]
    )
    files = 1 + case.story.events[Event.TRIAL_EXTENDED] if has_file else 0
    stored = (row["ordinal"] for row in case.rows(imports))
    case.compare("the record of imported file", dict.fromkeys(range(1, files + 1)), dict.fromkeys(stored))


def check_webhooks(case: Case) -> None:
    case.compare(
        "the webhook", case.story.webhooks, {row["id"]: row["state"] for row in case.rows(endpoints)}
    )


def check_redcap(case: Case) -> None:
    logged = {case.trial.id: case.story.connected_at} if case.story.connected_at else {}
    stored = {row["trial"]: row["connected_at"] for row in case.rows(connections)}
    case.compare("the REDCap connection of", logged, stored)
