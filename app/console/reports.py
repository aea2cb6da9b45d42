"""Balance, exports, methods paragraphs, unblindings and the release."""

import re

from starlette.responses import Response

from app.access.sessions import confirm_password
from app.audit.self_check import Verdict
from app.console.context import PageContext
from app.console.inputs import one_of, require_tick
from app.console.logs import typed_checkpoint
from app.console.pages import Pages
from app.core.errors import InvalidRequest
from app.core.permissions import Action
from app.enrollment.unblindings import list_unblindings
from app.reports import export, odm, release, summaries
from app.reports.balance import balance as balance_report
from app.trials import states
from app.trials.trial import State
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}")


@pages.get("/balance", Action.BALANCE)
def balance(context: PageContext) -> Response:
    period = int(context.query("period")) if re.fullmatch("[0-9]{1,6}", context.query("period")) else None
    margins = balance_report(context.call, context.trial.id, period, context.randomization).items
    is_empty = not any(count for margin in margins for count in margin.arms.values())
    return context.render("running/balance.html", margins=margins, is_empty=is_empty, period=period)


@pages.get("/reports", Action.VIEW_TRIAL)
def reports(context: PageContext) -> Response:
    call, trial_id, methods, unblindings = context.call, context.trial.id, None, None
    if context.may(Action.METHODS):
        final = one_of(context, "version", ("protocol", "final")) == "final"
        methods = summaries.methods(call, trial_id, "final" if final else "protocol")
    if context.may(Action.LIST_UNBLINDINGS):
        unblindings = list_unblindings(call, trial_id, context.query("cursor"))
    return context.render("running/reports.html", methods=methods, unblindings=unblindings)


@pages.get("/reports/export", Action.EXPORT)
def export_enrollments(context: PageContext) -> Response:
    format = one_of(context, "format", ("csv", "xlsx", "odm")) or "csv"
    if format == "odm":
        return streamed(odm.export_odm(context.call, context.trial.id))
    return streamed(export.export_table(context.call, context.trial.id, format))


@pages.get("/release", Action.READ_RELEASE)
def release_page(context: PageContext, verdict: Verdict | None = None) -> Response:
    key = str(context.store.keyring.signer.verifier_key)
    return context.render("running/release.html", verifier_key=key, verdict=verdict)


@pages.post(
    "/release/verify", Action.READ_RELEASE, again=release_page, error_fields={InvalidRequest: "checkpoint"}
)
def verify_release(context: PageContext) -> Response:
    return release_page(context, release.verify(context.call, context.trial.id, typed_checkpoint(context)))


@pages.post("/release", Action.APPROVE_RELEASE, again=release_page)
def approve(context: PageContext) -> Response:
    approval = states.ReleaseApproval(reason=context.text("reason"), database_locked=True)
    require_tick(context, "database_locked")
    confirm_password(context.session, context.text("password"))
    released = states.approve_release(context.call, context.trial.id, approval).state is State.RELEASED
    notice = "The trial is released." if released else "Your approval is recorded. One more is needed."
    return context.redirect(f"{context.home}/release", notice)


@pages.get("/release/bundle", Action.READ_RELEASE)
def bundle(context: PageContext) -> Response:
    return streamed(release.bundle(context.call, context.trial.id))
