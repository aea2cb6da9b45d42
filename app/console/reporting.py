"""Balance, exports, methods paragraphs, unblindings and the release."""

from starlette.responses import Response

from app.access.sessions import confirm_password
from app.console.asking import Ask
from app.console.pages import Pages
from app.console.typed import one_of, require_tick
from app.enrollment.unblinding import list_unblindings
from app.permissions import Action
from app.reports import export, odm, release, summaries
from app.trials import approvals
from app.trials.trial import State
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}")


@pages.get("/balance", Action.BALANCE)
def balance(ask: Ask) -> Response:
    margins = summaries.balance(ask.call, ask.trial.id).items
    is_empty = not any(count for margin in margins for count in margin.arms.values())
    return ask.render("running/balance.html", margins=margins, is_empty=is_empty)


@pages.get("/reports", Action.EXPORT)
def reports(ask: Ask) -> Response:
    call, trial_id, methods, unblindings = ask.call, ask.trial.id, None, None
    if ask.may(Action.METHODS):
        final = one_of(ask, "version", ("protocol", "final")) == "final"
        methods = summaries.methods(call, trial_id, "final" if final else "protocol")
    if ask.may(Action.LIST_UNBLINDINGS):
        unblindings = list_unblindings(call, trial_id, ask.query("cursor"))
    return ask.render("running/reports.html", methods=methods, unblindings=unblindings)


@pages.get("/reports/export", Action.EXPORT)
def export_enrollments(ask: Ask) -> Response:
    format = one_of(ask, "format", ("csv", "xlsx", "odm")) or "csv"
    if format == "odm":
        return streamed(odm.export_odm(ask.call, ask.trial.id))
    return streamed(export.export_table(ask.call, ask.trial.id, format))


@pages.get("/release", Action.READ_RELEASE)
def release_page(ask: Ask) -> Response:
    return ask.render("running/release.html", verifier_key=str(ask.store.keyring.signer.verifier_key))


@pages.post("/release", Action.APPROVE_RELEASE, again=release_page)
def approve(ask: Ask) -> Response:
    approval = approvals.ReleaseApproval(reason=ask.text("reason"), database_locked=True)
    require_tick(ask, "database_locked")
    confirm_password(ask.session, ask.text("password"))
    released = approvals.approve(ask.call, ask.trial.id, approval).state is State.RELEASED
    notice = "The trial is released." if released else "Your approval is recorded. One more is needed."
    return ask.redirect(f"{ask.home}/release", notice)


@pages.get("/release/bundle", Action.READ_RELEASE)
def bundle(ask: Ask) -> Response:
    return streamed(release.bundle(ask.call, ask.trial.id))
