"""Emergency unblinding of a kit that no record names."""

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.errors import NotFound, WrongState
from app.core.permissions import Action
from app.core.text import listed
from app.core.validation import Line40, Reasoned
from app.enrollment.lookup import with_kit
from app.enrollment.models import ArmView, arm_view
from app.enrollment.restocking import raise_due_orders
from app.enrollment.stored import holders_of_kit
from app.enrollment.tables import UnblindingRow
from app.enrollment.unblindings import recent_unblindings, store_unblinding
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.proof.events.kits import KitsViewed, KitUnblinded
from app.trials.trial import Change, TrialContext, idempotent_in_trial, lock_trial, read_trial


class KitInHand(Reasoned):
    kit: Line40 = Field(description="One that no record names.")


class UnblindedKit(BaseModel):
    kit: str
    site: str
    arm: ArmView
    unblinded_by: str
    unblinded_at: str


def unrecorded_kit(stock: Stock, context: TrialContext, code: str) -> Placed | None:
    placed = stock.find(code, context.sites) if context.trial.is_sealed else None
    return placed if placed and not holders_of_kit(context.tx, context.trial, code) else None


def _show_kit_again(change: Change, reply: UnblindedKit) -> None:
    change.permit.at(reply.site)
    change.record(KitsViewed())


@idempotent_in_trial(Action.UNBLIND, _show_kit_again)
def unblind_kit(call: Call, trial_id: str, request: KitInHand) -> UnblindedKit:
    """For a kit that was given during an outage. It is then spent, so nobody is ever assigned a known kit."""
    with lock_trial(call, trial_id, Action.UNBLIND) as change:
        stock = Stock(change.tx, change.trial)
        if (placed := unrecorded_kit(stock, change, request.kit)) is None:
            if holders := with_kit(change, request.kit):
                named = listed(f"{holder.now.participant} ({holder.number})" for holder in holders)
                raise WrongState(f"This kit was given to {named}. Unblind the participant.", field="kit")
            raise NotFound(
                "No kit at your sites has that code, or it is another site's participant's.", field="kit"
            )
        entry = change.record(
            KitUnblinded(site=placed.site), f"{request.reason}\n{placed.kit.code}", unblinds=True
        )
        row = store_unblinding(change, entry, placed.site)
        stock.hand_over(placed, entry.seq, None)
        raise_due_orders(stock, change.log, placed.site)
        stock.save()
    return _kit_reply(change, placed, row)


def recall_kit(call: Call, trial_id: str, code: str) -> UnblindedKit | None:
    """As `recall`."""
    with read_trial(call, trial_id, Action.UNBLIND) as context:
        stock = Stock(context.tx, context.trial)
        placed = unrecorded_kit(stock, context, code)
        rows = recent_unblindings(context, seq=[mention["seq"] for mention in stock.spent.mentions(code)])
    return _kit_reply(context, placed, rows[-1]) if placed and rows else None


def _kit_reply(context: TrialContext, placed: Placed, row: UnblindingRow) -> UnblindedKit:
    return UnblindedKit(
        kit=placed.kit.code,
        site=placed.site,
        arm=arm_view(context.trial.arm(placed.kit.arm)),
        unblinded_by=row["unblinded_by"],
        unblinded_at=row["unblinded_at"],
    )
