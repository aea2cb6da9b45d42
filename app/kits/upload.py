"""Kit codes that were made elsewhere, such as by the packer."""

import re

from app.core.context import Call
from app.core.errors import InvalidList
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.text import fold, listed
from app.design.arm_leaks import how_codes_tell
from app.kits.stock import MAX_CODE, Kit, Shelf
from app.kits.supply import add_to_depot, handling_kits, idempotent_with_kits, require_room
from app.planning.lists.allocations import ARM_NAMES
from app.tabular.reading import Column, read_table
from app.trials.trial import Trial, read_trial
from app.web.uploads import Upload, refusing_bad_tables

CODE = re.compile(rf"[A-Za-z0-9][A-Za-z0-9 ._/-]{{0,{MAX_CODE - 1}}}")
KIT_NAMES = ("kit", "kit code", "kit number", "kit no", "kit id", "code", "pack", "pack number", "pack id")


class UploadedKits(Page[Kit]):
    ignored: list[str]


@idempotent_with_kits
def upload_kits(
    call: Call, trial_id: str, upload: Upload, kit_column: str | None, arm_column: str | None
) -> UploadedKits:
    with read_trial(call, trial_id, Action.MANAGE_KITS) as context:
        trial = context.trial
    columns = [
        Column("kit", (kit_column,) if kit_column else KIT_NAMES, upload.options.name("kit_column")),
        Column("arm", (arm_column,) if arm_column else ARM_NAMES, upload.options.name("arm_column")),
    ]
    with refusing_bad_tables():
        kits, rows, ignored = _read(trial, upload, columns)
    with handling_kits(call, trial_id, at_depot=True) as (change, stock):
        known = {kit.code: kit.arm for kit in stock.everything()}
        given_out = {fold(kit.code): kit.arm for kit in stock.recovered()}
        if gone := [code for code, arm in kits.items() if given_out.get(fold(code)) == arm]:
            ignored.append(f"Recovered receipts show that these kits were dispensed already: {listed(gone)}.")
            for code in gone:
                del kits[code], rows[fold(code)]
        require_room(len(known) + len(kits))
        if taken := [rows[code] for code in map(fold, known) if code in rows]:
            raise InvalidList(f"Row {min(taken)}: the trial has a kit with this code already.")
        for some in (kits, known | kits):
            if how := how_codes_tell(list(some), [trial.arm(arm) for arm in some.values()]):
                raise InvalidList(f"The kit codes give the arm away, by {how}. Number the kits at random.")
        return UploadedKits(**dict(add_to_depot(change, stock, kits)), ignored=ignored)


def _read(trial: Trial, upload: Upload, columns: list[Column]) -> tuple[Shelf, dict[str, int], list[str]]:
    table = read_table(upload.data, columns, upload.options)
    kits: Shelf = {}
    rows: dict[str, int] = {}
    for row in table.rows:
        code, arm = row.cells[table.index["kit"]], trial.find_arm(row.cells[table.index["arm"]])
        if not CODE.fullmatch(code):
            raise InvalidList(
                f"Row {row.number}: a kit's code is 1 to {MAX_CODE} letters, digits and ._/- signs."
            )
        if arm is None:
            raise InvalidList(f"Row {row.number}: the arm is empty, or none of: {listed(trial.arms)}.")
        if rows.setdefault(fold(code), row.number) != row.number:
            raise InvalidList(f"Row {row.number}: the kit's code is used in row {rows[fold(code)]} too.")
        kits[code] = arm.code
        require_room(len(kits))
    if not kits:
        raise InvalidList("The file has no kits below its header.")
    return kits, rows, table.ignored
