"""The pharmacist's pages."""

import re
from typing import get_args

from starlette.responses import Response

from app.console.context import PageContext
from app.console.forms import FieldErrors
from app.console.inputs import WITH_A_FILE, one_of, optional, require_tick, typed_upload, whole_number
from app.console.pages import Pages
from app.console.running import BAD_FILE
from app.core import errors
from app.core.permissions import Action
from app.core.text import counted, listed
from app.kits import supply, upload, views
from app.kits.tables import Status
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}/kits")
KITS = Action.MANAGE_KITS


def _counts(context: PageContext) -> dict[str, int]:
    typed = {
        arm.code: whole_number(context, f"count-{at}") for at, arm in enumerate(context.trial.arms_with_kits)
    }
    return {code: count for code, count in typed.items() if count}


def _codes(context: PageContext) -> list[str]:
    return [code for part in re.split(r"[\n\t,;]", context.text("kits")) if (code := part.strip())]


@pages.get("", KITS)
def stock(context: PageContext) -> Response:
    return context.render("running/kits.html", holdings=views.holdings(context.call, context.trial.id).items)


@pages.post("/generate", KITS, again=stock)
def generate(context: PageContext) -> Response:
    if not (counts := _counts(context)):
        raise FieldErrors({"count-0": "Give a number for at least one arm."})
    made = supply.generate(context.call, context.trial.id, supply.NewKits(counts=counts))
    added = f"Added {counted(len(made.items), 'kit')} to the depot. Download the kit list for the labels."
    return context.redirect(f"{context.home}/kits", added)


@pages.post("/upload", KITS, again=stock, error_fields=BAD_FILE, limit=WITH_A_FILE)
def upload_kits(context: PageContext) -> Response:
    columns = optional(context, "kit_column"), optional(context, "arm_column")
    read = upload.upload_kits(context.call, context.trial.id, typed_upload(context), *columns)
    ignored = f" Ignored: {listed(read.ignored)[:300]}" if read.ignored else ""
    return context.redirect(
        f"{context.home}/kits", f"Added {counted(len(read.items), 'kit')} to the depot.{ignored}"
    )


@pages.post("/ship", KITS, again=stock, error_fields={errors.NotFound: "kits"})
def ship(context: PageContext) -> Response:
    codes, counts = _codes(context), _counts(context)
    if bool(codes) == bool(counts):
        raise FieldErrors({"kits": "Give either the kits' codes, or a number of each arm."})
    shipment = supply.Shipment(site=context.text("site"), kits=codes or None, counts=counts or None)
    return context.render(
        "running/shipped.html", kits=supply.ship(context.call, context.trial.id, shipment).items
    )


@pages.post("/mark", KITS, again=stock, error_fields={errors.NotFound: "kits", errors.InvalidRequest: "kits"})
def mark(context: PageContext) -> Response:
    marking = supply.Marking.model_validate(
        {"kits": _codes(context) or None, "status": context.text("status"), "reason": context.text("reason")}
    )
    require_tick(context, "sure")
    marked = supply.mark(context.call, context.trial.id, marking)
    return context.redirect(
        f"{context.home}/kits", f"Marked {counted(len(marked.items), 'kit')} as {marking.status}."
    )


@pages.get("/list", KITS)
def list_kits(context: PageContext) -> Response:
    statuses: tuple[Status, ...] = get_args(Status)
    site, status = context.query("site") or None, one_of(context, "status", statuses)
    page = views.list_kits(context.call, context.trial.id, site, status, context.query("cursor"))
    return context.render("running/kit_list.html", page=page, statuses=statuses)


@pages.get("/export", KITS)
def export(context: PageContext) -> Response:
    format = one_of(context, "format", ("csv", "xlsx")) or "csv"
    return streamed(views.export_kits(context.call, context.trial.id, format))
