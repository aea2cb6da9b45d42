"""A trial's first page, for every role in it."""

from collections import Counter

from starlette.responses import Response

from app.console import recruitment
from app.console.context import PageContext
from app.console.enrollment import supply_of
from app.console.pages import Pages
from app.core.clock import now
from app.core.pagination import Page
from app.core.permissions import Action
from app.reports import summaries
from app.trials.lists import ListView, NamedList, low_lists, view_lists
from app.trials.trial import RUNNING
from app.trials.views import TrialView

pages = Pages("/trials/{trial_id}")


def _low(context: PageContext) -> Page[ListView] | Page[NamedList] | None:
    if context.may(Action.VIEW_LISTS):
        return view_lists(context.call, context.trial.id, None, low=True)
    return low_lists(context.call, context.trial.id, None) if context.may(Action.VIEW_LOW_LISTS) else None


def _target(trial: TrialView) -> int | None:
    caps = (cap.limit for cap in trial.caps or () if not cap.site and not cap.stratum)
    return trial.target or next(caps, None)


@pages.get("", Action.VIEW_TRIAL)
def overview(context: PageContext) -> Response:
    trial, running, this_month = context.trial, context.trial.state in RUNNING, now()[:7]
    report = summaries.recruitment(context.call, trial.id).items
    months = recruitment.by_month(report, this_month if running else None)
    by_site: Counter[str] = Counter()
    for row in report:
        by_site[row.site] += row.enrolled
    permit = context.call.caller.permit(Action.VIEW_TRIAL, trial.id)
    # Staff of some sites see only their own counts, which the whole trial's target would dwarf.
    target = _target(trial) if permit.sites is None else None
    return context.render(
        "running/overview.html",
        months=months,
        target=target,
        chart=recruitment.chart(months, target) if months else None,
        by_site=by_site,
        lately=Counter({row.site: row.enrolled for row in report if row.month == this_month}),
        outside=sum(row.outside for row in report),
        low=_low(context) if running else None,
        supply=supply_of(context),
        at_all_sites=permit.sites is None,
    )


@pages.get("/contacts", Action.VIEW_TRIAL)
def contacts(context: PageContext) -> Response:
    return context.render("contacts.html")
