"""Emergency unblinding: find the person, see who it is, and then see the arm."""

from urllib.parse import urlencode

from starlette.responses import Response

from app.access.sessions import confirm_password
from app.console.context import PageContext
from app.console.pages import Pages
from app.core.permissions import Action
from app.core.validation import Reasoned
from app.enrollment import emergency, unrecorded_kits
from app.enrollment.identification import identify

pages = Pages("/trials/{trial_id}")


@pages.get("/unblind", Action.UNBLIND)
def unblinding_form(context: PageContext) -> Response:
    who = context.text("who") or context.query("who") or context.query("number")
    candidates = identify(context.call, context.trial.id, who)
    # A link from the enrollment's own page carries its number, which must not be taken for an id.
    if number := context.query("number") or context.text("number"):
        candidates = [candidate for candidate in candidates if candidate.number == number]
    elif kit := context.query("kit") or context.text("kit"):
        candidates = [
            candidate for candidate in candidates if candidate.number is None and kit in candidate.kits
        ]
    return context.render("unblind.html", who=who, candidates=candidates)


@pages.post("/unblind", Action.UNBLIND, again=unblinding_form)
def unblind(context: PageContext) -> Response:
    number = context.text("number")
    kit = context.text("kit")
    if not (number or kit):
        return unblinding_form(context)
    reason = Reasoned(reason=context.text("reason")).reason
    confirm_password(context.session, context.text("password"))
    if _recalled(context, number, kit) is None:
        call = context.call_for(f"{number}/{kit}/{reason}")
        if number:
            emergency.unblind(call, context.trial.id, number, reason)
        else:
            unrecorded_kits.unblind_kit(
                call, context.trial.id, unrecorded_kits.KitInHand(kit=kit, reason=reason)
            )
    return context.redirect(f"{context.home}/unblind/arm?{urlencode({'number': number, 'kit': kit})}")


def _recalled(
    context: PageContext, number: str, kit: str
) -> emergency.Unblinded | unrecorded_kits.UnblindedKit | None:
    if number:
        return emergency.recall(context.call, context.trial.id, number)
    return unrecorded_kits.recall_kit(context.call, context.trial.id, kit)


@pages.get("/unblind/arm", Action.UNBLIND)
def unblinded(context: PageContext) -> Response:
    """It shows only what this person has just been logged as seeing, so a reload logs nothing."""
    number = context.query("number")
    kit = context.query("kit")
    if (shown := _recalled(context, number, kit)) is None:
        said = "The arm is shown for ten minutes after an unblinding. To see it again, unblind once more."
        return context.redirect(
            f"{context.home}/unblind?{urlencode({'number': number, 'who': kit})}", said, "info"
        )
    return context.render("unblinded.html", shown=shown)
