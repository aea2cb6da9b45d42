"""The pharmacist's pages."""

from starlette.responses import Response

from app.console.context import PageContext
from app.console.forms import FieldErrors
from app.console.inputs import (
    WITH_A_FILE,
    one_of,
    optional,
    require_tick,
    typed_codes,
    typed_upload,
    whole_number,
)
from app.console.pages import Pages
from app.console.running import BAD_FILE
from app.core.permissions import Action
from app.core.text import counted
from app.kits.kit import STATUSES
from app.supply import depot, exports, marks, parcels, status, upload, views
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}/kits")
KITS = Action.MANAGE_KITS


def _counts(context: PageContext) -> dict[str, int]:
    typed = {
        arm.code: whole_number(context, f"count-{at}") for at, arm in enumerate(context.trial.arms_with_kits)
    }
    return {code: count for code, count in typed.items() if count}


def _done(context: PageContext, notice: str) -> Response:
    return context.redirect(f"{context.home}/kits", notice)


@pages.get("", KITS)
def stock(context: PageContext) -> Response:
    trial_id = context.trial.id
    return context.render(
        "running/kits.html",
        holdings=views.holdings(context.call, trial_id).items,
        supply=status.view_supply(context.call, trial_id),
        orders=parcels.list_orders(context.call, trial_id, None, "in_transit", None),
    )


@pages.post("/generate", KITS, again=stock)
def generate(context: PageContext) -> Response:
    if not (counts := _counts(context)):
        raise FieldErrors({"count-0": "Give a number for at least one arm."})
    new = depot.NewKits.model_validate(
        {"counts": counts, "lot": optional(context, "lot"), "expires": optional(context, "expires")}
    )
    made = depot.generate(context.call, context.trial.id, new)
    return _done(
        context,
        f"Added {counted(len(made.items), 'kit')} to the depot. Download the kit list for the labels.",
    )


@pages.post("/upload", KITS, again=stock, error_fields=BAD_FILE, limit=WITH_A_FILE)
def upload_kits(context: PageContext) -> Response:
    named = upload.KitColumns(**{key: optional(context, f"{key}_column") for key in upload.HEADINGS})
    read = upload.upload_kits(context.call, context.trial.id, typed_upload(context), named)
    said = " ".join([read.taken, *read.ignored])[:1200]
    return _done(context, f"Added {counted(len(read.items), 'kit')} to the depot. {said}")


def _new_order(context: PageContext) -> parcels.NewOrder:
    codes = typed_codes(context)
    counts = _counts(context)
    if bool(codes) == bool(counts):
        raise FieldErrors({"kits": "Give either the kits' codes, or a number of each arm."})
    return parcels.NewOrder(site=context.text("site"), kits=codes or None, counts=counts or None)


def _to_pack(context: PageContext, new: parcels.NewOrder) -> Response:
    order = parcels.order(context.call, context.trial.id, new)
    return context.redirect(
        f"{context.home}/shelf/orders/{order.id}", "The kits are picked. Pack those on this slip."
    )


@pages.post("/first-order", KITS, again=stock)
def first_order(context: PageContext) -> Response:
    return _to_pack(context, parcels.NewOrder(site=context.text("site"), kits=None, counts=None))


@pages.post("/order", KITS, again=stock)
def order(context: PageContext) -> Response:
    return _to_pack(context, _new_order(context))


@pages.post("/ship", KITS, again=stock)
def ship(context: PageContext) -> Response:
    shipped = parcels.ship(context.call, context.trial.id, _new_order(context))
    return context.render("running/shipped.html", kits=shipped.items)


def _kits_and_reason(context: PageContext) -> dict[str, object]:
    return {"kits": typed_codes(context) or None, "reason": context.text("reason")}


@pages.post("/mark", KITS, again=stock)
def mark(context: PageContext) -> Response:
    marking = marks.Marking.model_validate(_kits_and_reason(context) | {"status": context.text("status")})
    if marking.status not in marks.AT_REST:
        require_tick(context, "sure")
    marked = marks.mark(context.call, context.trial.id, marking)
    return _done(context, f"Marked {counted(len(marked.items), 'kit')} as {marking.status}.")


pages.post("/quarantine", KITS, again=stock)(mark)


@pages.post("/return", KITS, again=stock)
def take_back(context: PageContext) -> Response:
    returned = marks.take_back(
        context.call, context.trial.id, marks.Return.model_validate(_kits_and_reason(context))
    )
    return _done(context, f"Took {counted(len(returned.items), 'kit')} back to the depot.")


@pages.post("/expiry", KITS, again=stock)
def set_expiry(context: PageContext) -> Response:
    typed = {"lot": optional(context, "lot"), "expires": context.text("expires")}
    new = marks.NewExpiry.model_validate(_kits_and_reason(context) | typed)
    changed = marks.set_expiry(context.call, context.trial.id, new)
    return _done(
        context, f"Gave {counted(len(changed.items), 'kit')} the date {new.expires}. Have them labelled anew."
    )


@pages.get("/list", KITS)
def list_kits(context: PageContext) -> Response:
    site = context.query("site") or None
    page = views.list_kits(
        context.call, context.trial.id, site, one_of(context, "status", STATUSES), context.query("cursor")
    )
    return context.render("running/kit_list.html", page=page, statuses=STATUSES)


@pages.get("/history", KITS)
def history(context: PageContext) -> Response:
    return context.render(
        "running/kit.html", kit=views.kit_history(context.call, context.trial.id, context.query("code"))
    )


@pages.get("/export", KITS)
def export(context: PageContext) -> Response:
    format = one_of(context, "format", ("csv", "xlsx")) or "csv"
    return streamed(exports.export_kits(context.call, context.trial.id, format))


@pages.get("/accountability", KITS)
def accountability(context: PageContext) -> Response:
    format = one_of(context, "format", ("csv", "xlsx")) or "csv"
    return streamed(exports.export_accountability(context.call, context.trial.id, format))
