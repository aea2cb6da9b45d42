"""The pharmacist's pages."""

import re
from typing import get_args

from starlette.responses import Response

from app import refusals
from app.console.amending import BAD_FILE
from app.console.asking import Ask
from app.console.forms import FieldErrors
from app.console.once import once
from app.console.pages import Pages
from app.console.typed import WITH_A_FILE, one_of, optional, require_tick, typed_upload, whole_number
from app.kits import supply, upload, viewing
from app.kits.stock import Status
from app.permissions import Action
from app.text import counted, listed
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}/kits")
KITS = Action.MANAGE_KITS


def _counts(ask: Ask) -> dict[str, int]:
    typed = {arm.code: whole_number(ask, f"count-{at}") for at, arm in enumerate(ask.trial.arms)}
    return {code: count for code, count in typed.items() if count}


def _codes(ask: Ask) -> list[str]:
    return [code for part in re.split(r"[\n\t,;]", ask.text("kits")) if (code := part.strip())]


@pages.get("", KITS)
def stock(ask: Ask) -> Response:
    return ask.render("running/kits.html", holdings=viewing.holdings(ask.call, ask.trial.id).items)


@pages.post("/generate", KITS, again=stock)
def generate(ask: Ask) -> Response:
    if not (counts := _counts(ask)):
        raise FieldErrors({"count-0": "Give a number for at least one arm."})
    made = supply.generate(once(ask), ask.trial.id, supply.NewKits(counts=counts))
    added = f"Added {counted(len(made.items), 'kit')} to the depot. Download the kit list for the labels."
    return ask.redirect(f"{ask.home}/kits", added)


@pages.post("/upload", KITS, again=stock, blame=BAD_FILE, limit=WITH_A_FILE)
def upload_kits(ask: Ask) -> Response:
    columns = optional(ask, "kit_column"), optional(ask, "arm_column")
    read = upload.upload_kits(ask.call, ask.trial.id, typed_upload(ask), *columns)
    ignored = f" Ignored: {listed(read.ignored)[:300]}" if read.ignored else ""
    return ask.redirect(f"{ask.home}/kits", f"Added {counted(len(read.items), 'kit')} to the depot.{ignored}")


@pages.post("/ship", KITS, again=stock, blame={refusals.UnknownSite: "site", refusals.NotFound: "kits"})
def ship(ask: Ask) -> Response:
    codes, counts = _codes(ask), _counts(ask)
    if bool(codes) == bool(counts):
        raise FieldErrors({"kits": "Give either the kits' codes, or a number of each arm."})
    shipment = supply.Shipment(site=ask.text("site"), kits=codes or None, counts=counts or None)
    return ask.render("running/shipped.html", kits=supply.ship(once(ask), ask.trial.id, shipment).items)


@pages.post("/mark", KITS, again=stock, blame={refusals.NotFound: "kits", refusals.InvalidRequest: "kits"})
def mark(ask: Ask) -> Response:
    marking = supply.Marking.model_validate(
        {"kits": _codes(ask) or None, "status": ask.text("status"), "reason": ask.text("reason")}
    )
    require_tick(ask, "sure")
    marked = supply.mark(ask.call, ask.trial.id, marking)
    return ask.redirect(
        f"{ask.home}/kits", f"Marked {counted(len(marked.items), 'kit')} as {marking.status}."
    )


@pages.get("/list", KITS)
def list_kits(ask: Ask) -> Response:
    statuses: tuple[Status, ...] = get_args(Status)
    site, status = ask.query("site") or None, one_of(ask, "status", statuses)
    page = viewing.list_kits(ask.call, ask.trial.id, site, status, ask.query("cursor"))
    return ask.render("running/kit_list.html", page=page, statuses=statuses)


@pages.get("/export", KITS)
def export(ask: Ask) -> Response:
    format = one_of(ask, "format", ("csv", "xlsx")) or "csv"
    return streamed(viewing.export_kits(ask.call, ask.trial.id, format))
