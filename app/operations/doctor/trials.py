"""A trial's own row, its design and its connections, against its log."""

from sqlalchemy import select

from app.audit.tables import logs
from app.core.text import fold, quoted
from app.integrations.redcap.tables import connection_key, connections, is_of_trial
from app.integrations.webhooks.tables import endpoints
from app.operations.doctor.context import CheckContext
from app.proof.events.logs import LogRecovered
from app.proof.events.trials import LevelAdded, SiteAdded
from app.proof.statements import History
from app.trials.tables import amendments, imports
from app.vault.tables import documents


def check_state(context: CheckContext) -> None:
    trial, expected = context.trial, context.expected
    if trial.state is not expected.state:
        context.found(f"The trial is stored as {trial.state}, and the log says {expected.state}.")
    context.compare(
        "the inactive site", dict.fromkeys(expected.inactive_sites), dict.fromkeys(trial.inactive_sites)
    )
    approvers = (approval.name for approval in trial.approvals)
    context.compare("the release's approval by", dict.fromkeys(expected.approvers), dict.fromkeys(approvers))
    row = context.snapshot.tx.one(logs, name=context.reader.head.log)
    history = History.parse(row["history"] if row else None)
    recoveries = trial.generation + len(history.recoveries)
    if recoveries < expected.events[LogRecovered] or trial.skipped < history.skipped:
        context.found("The trial's row is from before its last recovery.")


def check_periods(context: CheckContext) -> None:
    trial = context.trial
    amended = context.expected.amendments
    context.compare(
        "the period", dict.fromkeys(context.proved.periods), {stored.name: None for stored in trial.periods}
    )
    context.compare(
        "the amendment of entry",
        dict.fromkeys(amended),
        {row["seq"]: None for row in context.rows(amendments)},
    )
    if trial.amended != max(amended, default=None):
        context.found("The trial's row is from before its last amendment.")


def check_design(context: CheckContext) -> None:
    trial = context.trial
    design = trial.design
    sites = {fold(site.code) for site in design.sites}
    for name, period in context.proved.live.items():
        factors = design.parts[name].factors if name in design.parts else ()
        levels = {factor.name: factor.by_folded_level for factor in factors}
        for added in period.additions:
            if isinstance(added, SiteAdded) and fold(added.site) not in sites:
                context.found(f"The design lacks the site {quoted(added.site)}, which the log added.")
            if isinstance(added, LevelAdded) and fold(added.level) not in levels.get(added.factor, {}):
                context.found(f"The design lacks the level {quoted(added.level)}, which the log added.")
    for name, part in design.parts.items():
        if context.expected.caps.get(name) not in (
            None,
            [cap.model_dump(exclude_none=True) for cap in part.caps],
        ):
            context.found("The design's caps are not the last ones in the log.")
    # An origin holds a seed, so it is looked for and not opened.
    stored = set(
        context.snapshot.tx.connection.scalars(select(documents.c.id).where(documents.c.trial == trial.id))
    )
    if any(period.origin not in stored for period in trial.periods):
        context.found("The document that sealing committed to is missing.")


def check_imports(context: CheckContext) -> None:
    files = 1 if context.trial.staged else context.expected.files
    stored = (row["ordinal"] for row in context.rows(imports) if row["ordinal"] > 0)
    context.compare("the record of imported file", dict.fromkeys(range(1, files + 1)), dict.fromkeys(stored))


def check_webhooks(context: CheckContext) -> None:
    context.compare(
        "the webhook", context.expected.webhooks, {row["id"]: row["state"] for row in context.rows(endpoints)}
    )


def check_redcap(context: CheckContext) -> None:
    trial_id = context.trial.id
    logged = {connection_key(trial_id, name): time for name, time in context.expected.connected_at.items()}
    rows = context.snapshot.tx.select(connections, select(connections).where(is_of_trial(trial_id)))
    stored = {row["trial"]: row["connected_at"] for row in rows}
    context.compare("the REDCap connection of", logged, stored)
