"""What the pharmacist sees of the kits. Each look shows arms, so each is logged."""

from collections import Counter

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.pagination import Page, page_after
from app.core.text import fold
from app.kits.stock import DEPOT, Kit
from app.kits.supply import handling_kits
from app.kits.tables import Status
from app.proof.events.kits import KitsViewed
from app.tabular.writing import Download, table_chunks
from app.trials.trial import Change


class Holding(BaseModel):
    site: str | None = Field(description="Null for the depot.")
    available: dict[str, int] = Field(description="By the arm's code.")
    can_enroll: bool | None = Field(description="Whether the site holds its reserve of every arm.")


def _visible(call: Call, trial_id: str) -> tuple[Change, list[Kit]]:
    with handling_kits(call, trial_id) as (change, stock):
        change.record(KitsViewed())
        return change, [kit for kit in stock.everything() if change.permit.covers(kit.site or DEPOT)]


def list_kits(
    call: Call, trial_id: str, site: str | None, status: Status | None, cursor: str | None
) -> Page[Kit]:
    change, visible = _visible(call, trial_id)
    if site and change.permit.covers(site):
        change.trial.design.site(site)
    kits = (kit for kit in visible if status in (None, kit.status))
    at_site = (kit for kit in kits if site is None or fold(site) == fold(kit.site or DEPOT))
    return page_after(at_site, lambda kit: f"{kit.code} {kit.number or ''}".strip(), cursor)


def export_kits(call: Call, trial_id: str, format: str) -> Download:
    change, kits = _visible(call, trial_id)
    arm = change.trial.arm
    rows = sorted(
        [kit.code, arm(kit.arm).in_reports, kit.site or "", kit.status, kit.number or ""] for kit in kits
    )
    return Download(
        f"{trial_id}-kits",
        format,
        table_chunks(format, ["kit", "arm", "site", "status", "number"], rows, "Kits"),
    )


def holdings(call: Call, trial_id: str) -> Page[Holding]:
    with handling_kits(call, trial_id) as (change, stock):
        change.record(KitsViewed())
        design, items = change.trial.design, []
        for site in filter(change.permit.covers, [DEPOT, *(site.code for site in design.sites)]):
            held = Counter(stock.shelf(site).values())
            available = {code: held[code] for code in change.trial.arms_with_kits}
            items.append(
                Holding(
                    site=site or None,
                    available=available,
                    can_enroll=stock.can_enroll(site) if site else None,
                )
            )
    return Page(items=items, next=None)
