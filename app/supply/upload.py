"""Kit codes that were made elsewhere, such as by the packer."""

import re
from dataclasses import dataclass, field

from pydantic import Field

from app.core.context import Call
from app.core.errors import InvalidList
from app.core.permissions import Action
from app.core.text import counted, fold, listed, quoted
from app.design.arm_leaks import how_codes_tell
from app.kits.kit import MAX_CODE, Kit
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.kits.tables import Status
from app.planning.lists.allocations import ARM_NAMES
from app.proof.events.kits import KitsMarked
from app.supply.depot import add_to_depot, require_room, warnings_of
from app.supply.handling import KitPage, handling_kits, idempotent_with_kits, kit_page
from app.supply.labels import LOT, read_expiry
from app.tabular.reading import Column, Row, Table, read_table
from app.tabular.table import EXPONENT, MANGLED_CODE, MISSING, NO_COLUMN, DateText, is_mangled, is_turned_off
from app.trials.trial import Change, Trial, read_trial
from app.web.uploads import Upload, refusing_bad_tables

CODE = re.compile(rf"[A-Za-z0-9][A-Za-z0-9 ._/-]{{0,{MAX_CODE - 1}}}")
HEADINGS = {
    "kit": ("kit", "kit code", "kit number", "kit no", "kit id", "code", "pack", "pack number", "pack id"),
    "arm": ARM_NAMES,
    "lot": ("lot", "lot number", "lot no", "lot id", "batch", "batch number", "batch no"),
    "expires": (
        "expires",
        "expiry",
        "expiry date",
        "expiration",
        "expiration date",
        "exp",
        "exp date",
        "use by",
        "use by date",
        "date of expiry",
    ),
    "status": ("status", "kit status"),
}
STATUSES: dict[str, Status] = {
    **dict.fromkeys(
        ("", "available", "released", "ok", "active", "usable", "in stock", "packed"), "available"
    ),
    **dict.fromkeys(("quarantined", "quarantine", "on hold", "hold", "blocked"), "quarantined"),
    **dict.fromkeys(("damaged", "destroyed", "rejected", "recalled"), "damaged"),
    **dict.fromkeys(("missing", "lost"), "missing"),
    "expired": "expired",
}


@dataclass(frozen=True)
class KitColumns:
    """The headings that the caller names. `none` turns an optional column off."""

    kit: str | None = None
    arm: str | None = None
    lot: str | None = None
    expires: str | None = None
    status: str | None = None


class UploadedKits(KitPage):
    taken: str = Field("", description="The number of rows, and the headings that were used.")
    ignored: list[str]


@dataclass
class _File:
    kits: dict[str, Kit] = field(default_factory=dict)  # by folded code
    rows: dict[str, int] = field(default_factory=dict)
    taken: str = ""
    warnings: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)


@idempotent_with_kits
def upload_kits(call: Call, trial_id: str, upload: Upload, named: KitColumns) -> UploadedKits:
    with read_trial(call, trial_id, Action.MANAGE_KITS) as context:
        trial = context.trial
    with refusing_bad_tables():
        file = _read(trial, upload, named)
    with handling_kits(call, trial_id, at_depot=True) as (change, stock):
        _leave_out_recovered(file, stock)
        _check_against_stock(file, stock)
        kits = _add(change, stock, list(file.kits.values()))
        warnings = [*warnings_of(stock), *file.warnings]
        if unusable := sum(1 for placed in kits if not stock.expiry.is_usable(placed.kit)):
            warnings.append(
                f"By their dates or status, {counted(unusable, 'kit')} of this file cannot be given."
            )
        return UploadedKits(**dict(kit_page(stock, kits, warnings)), taken=file.taken, ignored=file.ignored)


def _leave_out_recovered(file: _File, stock: Stock) -> None:
    given_out = {fold(placed.kit.code): placed.kit.arm for placed in stock.spent.recovered()}
    if gone := [
        file.kits.pop(code).code for code, kit in list(file.kits.items()) if given_out.get(code) == kit.arm
    ]:
        file.ignored.append(
            f"Recovered receipts show that these kits were dispensed already: {listed(gone)}."
        )


def _check_against_stock(file: _File, stock: Stock) -> None:
    everything = list(stock.everything())
    require_room(len(everything) + len(file.kits))
    known = [placed for placed in everything if not placed.was_never_usable]
    if taken := [file.rows[code] for placed in known if (code := fold(placed.kit.code)) in file.kits]:
        raise InvalidList(f"Row {min(taken)}: the trial has a kit with this code already.")
    new = list(file.kits.values())
    # Staff never see a kit that grew too old at the depot.
    seen = [kit for kit, site, *_ in known if site or kit.order or stock.expiry.is_in_date(kit)]
    if len({kit.arm for kit in seen + new}) == 1:
        raise InvalidList(
            "The file has kits of one arm only. Send all arms' kits in one file, numbered at random."
        )
    for kits, advice in (
        (new, ""),
        (seen + new, " If an earlier file was wrong, mark its kits as damaged first."),
    ):
        if how := how_codes_tell([kit.code for kit in kits], [stock.trial.arm(kit.arm) for kit in kits]):
            raise InvalidList(
                f"The kit codes give the arm away, by {how}. Number the kits at random.{advice}"
            )


def _add(change: Change, stock: Stock, kits: list[Kit]) -> list[Placed]:
    """Those that the file writes off are added too, so that all kits add up."""
    added = add_to_depot(change, stock, kits)
    result = [placed for placed in added if placed.kit.status in ("available", "quarantined")]
    for status in ("damaged", "expired", "missing"):
        if written_off := [placed for placed in added if placed.kit.status == status]:
            entry = change.record(
                KitsMarked(status=status, count=len(written_off)), "As in the uploaded file."
            )
            result += stock.spend(written_off, written_off[0].kit.status, entry.seq)
    return result


def _read(trial: Trial, upload: Upload, named: KitColumns) -> _File:
    columns = []
    for key, heading in vars(named).items():
        is_needed = key in ("kit", "arm")
        if is_needed or not is_turned_off(heading):
            option = upload.options.name(f"{key}_column")
            columns.append(
                Column(key, (heading,) if heading else HEADINGS[key], option, is_needed or bool(heading))
            )
    table = read_table(upload.data, columns, upload.options)
    file = _File()
    for row in table.rows:
        kit = _kit_in(trial, table, row, upload)
        if (first := file.rows.setdefault(fold(kit.code), row.number)) != row.number:
            raise InvalidList(f"Row {row.number}: the kit's code is used in row {first} too.")
        file.kits[fold(kit.code)] = kit
        require_room(len(file.kits))
    file.taken = table.taken
    file.ignored = table.left_out()
    for key, sign in (("expires", "expir|use by|verfall"), ("status", "status")):
        unread = [heading for heading in table.unread.values() if re.search(sign, fold(heading))]
        if unread and key not in table.index and getattr(named, key) is None:
            file.warnings.append(
                f"The column {quoted(unread[0])} was not read, so kits may be given that should not be. Mark "
                f"those, and next time name it with {upload.options.name(f'{key}_column')}."
            )
    if not file.kits:
        raise InvalidList("The file has no kits below its header.")
    return file


def _kit_in(trial: Trial, table: Table, row: Row, upload: Upload) -> Kit:
    cells = dict.fromkeys(HEADINGS, "") | {key: row.cells[at] for key, at in table.index.items()}
    values = {key: row.values[at] for key, at in table.index.items()}
    for key in ("lot", "expires", "status"):
        if cells[key] in MISSING:
            cells[key] = ""
    if isinstance(date := values.get("expires"), DateText) and date.shows_no_day:
        cells["expires"] = date[: len("2027-12")]
    cells["kit"] = row.as_written(table.index["kit"])

    def refusal(key: str, cause: str) -> InvalidList:
        turn_off = (
            f"To leave the column out, give {upload.options.name(f'{key}_column')} the value {NO_COLUMN}."
        )
        return InvalidList(f"Row {row.number}: {cause} {turn_off}")

    if is_mangled(cells["kit"]):
        raise InvalidList(f"Row {row.number}: the kit's {MANGLED_CODE}")
    if not CODE.fullmatch(cells["kit"]):
        raise InvalidList(
            f"Row {row.number}: a kit's code is 1 to {MAX_CODE} letters, digits and ._/- signs."
        )
    if (arm := trial.find_arm(cells["arm"])) is None:
        raise InvalidList(f"Row {row.number}: the arm is empty, or none of: {listed(trial.arms)}.")
    if isinstance(values.get("lot"), DateText) or EXPONENT.fullmatch(cells["lot"]):
        raise refusal("lot", "a spreadsheet has turned the lot into a date or an exponent. Enter it as text.")
    if cells["lot"] and not LOT.fullmatch(cells["lot"]):
        raise refusal("lot", f"a lot has up to {MAX_CODE} ASCII letters, digits and signs.")
    expires = read_expiry(cells["expires"])
    if cells["expires"] and expires is None:
        raise refusal(
            "expires",
            f"{quoted(cells['expires'])} is no date, or could be read in two ways. Write it like 2027-12-31.",
        )
    if fold(cells["status"]) not in STATUSES:
        raise refusal(
            "status",
            f"the status {quoted(cells['status'])} is none of: available, quarantined, damaged, expired, "
            "missing.",
        )
    return Kit(cells["kit"], arm.code, cells["lot"], str(expires or ""), STATUSES[fold(cells["status"])])
