"""A trial's first page, for every role in it."""

from collections import Counter

from starlette.responses import Response

from app.console import recruitment
from app.console.context import PageContext
from app.console.enrollment import supply_of
from app.console.pages import Pages
from app.core.clock import now
from app.core.permissions import Action
from app.reports import summaries
from app.trials.lists import view_lists
from app.trials.trial import RUNNING

pages = Pages("/trials/{trial_id}")


@pages.get("", Action.VIEW_TRIAL)
def overview(context: PageContext) -> Response:
    trial, running, this_month = context.trial, context.trial.state in RUNNING, now()[:7]
    report = summaries.recruitment(context.call, trial.id).items
    months = recruitment.by_month(report, this_month if running else None)
    by_site: Counter[str] = Counter()
    for row in report:
        by_site[row.site] += row.enrolled
    permit = context.call.caller.permit(Action.VIEW_TRIAL, trial.id)
    return context.render(
        "running/overview.html",
        months=months,
        chart=recruitment.chart(months) if months else None,
        by_site=by_site,
        lately=Counter({row.site: row.enrolled for row in report if row.month == this_month}),
        outside=sum(row.outside for row in report),
        low=view_lists(context.call, trial.id, None, low=True)
        if running and context.may(Action.VIEW_LISTS)
        else None,
        supply=supply_of(context),
        at_all_sites=permit.sites is None,
    )


@pages.get("/contacts", Action.VIEW_TRIAL)
def contacts(context: PageContext) -> Response:
    return context.render("contacts.html")
