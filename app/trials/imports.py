"""Lists made elsewhere. An upload is sealed into encrypted pages at once, which only the vault opens."""

import json
from dataclasses import replace

from app.core.context import Call
from app.core.errors import InvalidList, TooLarge, WrongState
from app.core.permissions import Action
from app.core.text import compact_json
from app.design.design import MAX_SLOTS
from app.design.lists import VALUE_WIDTH
from app.design.methods.imported import MAX_OWN_CODE
from app.planning.lists.allocations import ColumnChoice
from app.planning.lists.imported import ImportedList, ListReport, read_list, report
from app.proof.events.trials import ListUploaded, TrialExtended
from app.storage.keyring import Keyring
from app.trials.sealing import add_segments
from app.trials.tables import ImportRow, imports
from app.trials.trial import (
    RUNNING,
    Change,
    StagedList,
    State,
    Trial,
    idempotent_in_trial,
    lock_trial,
    read_trial,
)
from app.vault.positions import live_lists
from app.vault.sealing import Sealer, discard_staged_pages, stage_segments
from app.web.uploads import Upload, refusing_bad_tables

DIGEST_SIZE = 12
# Two honest lists shorter than this could well start alike.
TELLING_LENGTH = 20


def _read(
    call: Call, trial_id: str, upload: Upload, choice: ColumnChoice, *states: State
) -> tuple[Trial, ImportedList]:
    with read_trial(call, trial_id, Action.IMPORT_LIST) as context:
        trial = context.trial
    if trial.design.allocation != "imported":
        raise WrongState("This trial generates its own lists. An upload needs the method `imported`.")
    if trial.state in RUNNING and State.DRAFT in states:
        raise WrongState("The trial is sealed, so its list cannot be replaced. A further file can extend it.")
    trial.require(*states)
    with refusing_bad_tables():
        return trial, read_list(trial.design, upload.data, choice, upload.options)


def _width(found: ImportedList) -> int:
    return VALUE_WIDTH + 1 + MAX_OWN_CODE if found.codes else VALUE_WIDTH


def _require_same_design(change: Change, read_for: Trial) -> None:
    sealed_since = read_for.state is State.DRAFT and change.trial.state is not State.DRAFT
    if sealed_since or change.trial.design != read_for.design:
        raise WrongState("The trial changed while the file was being read. Send it again.")


@idempotent_in_trial(Action.IMPORT_LIST)
def upload_list(call: Call, trial_id: str, upload: Upload, choice: ColumnChoice) -> ListReport:
    """Give a draft its list, in place of any that it has."""
    draft, found = _read(call, trial_id, upload, choice, State.DRAFT)
    with call.store.read() as tx:
        sealer = Sealer.for_upload(tx, draft.design)
    segments = [
        sealer.seal(place, found.values(place.name), _width(found)) for place in draft.design.places()
    ]
    with lock_trial(call, trial_id, Action.IMPORT_LIST) as change:
        _require_same_design(change, draft)
        discard_upload(change)
        _remember(change, found)
        stage_segments(change.tx, segments)
        staged = {segment.place.name: StagedList(segment.slots, segment.head.hex()) for segment in segments}
        change.update(replace(change.trial, edition=sealer.period.edition, staged=staged))
        change.record(ListUploaded())
    return report(found)


def discard_upload(change: Change) -> None:
    discard_staged_pages(change.tx, change.trial.id)
    change.tx.connection.execute(imports.delete().where(imports.c.trial == change.trial.id))
    change.update(replace(change.trial, staged=None))


@idempotent_in_trial(Action.IMPORT_LIST)
def extend_list(call: Call, trial_id: str, upload: Upload, choice: ColumnChoice, reason: str) -> ListReport:
    """Add a further file's rows to the ends of a running trial's lists."""
    trial, found = _read(call, trial_id, upload, choice, *RUNNING)
    with lock_trial(call, trial_id, Action.IMPORT_LIST) as change:
        change.trial.require(*RUNNING)
        _require_same_design(change, trial)
        _remember(change, found)
        sealer = Sealer.for_period(change.tx, change.trial.period)
        live = live_lists(change.tx, trial_id)
        segments = []
        for place in trial.design.places():
            if place.name in found.arms:
                row = live[place.name]
                values = found.values(place.name)
                segments.append(
                    sealer.seal(place, values, _width(found), first=row["size"], generation=row["generation"])
                )
        change.record(TrialExtended(), reason)
        add_segments(change, segments)
    return report(found)


def _remember(change: Change, found: ImportedList) -> None:
    """Keyed hashes let a further file be checked against the earlier ones, with no list opened."""
    keyring, trial_id = change.tx.keyring, change.trial.id
    earlier = change.tx.find(imports, trial=trial_id)
    sizes = {name: len(arms) for name, arms in found.arms.items()}
    codes = {
        keyring.digest(f"code/{trial_id}", code.encode())[:DIGEST_SIZE]: row
        for code, row in found.row_of_code.items()
    }
    total = sum(sizes.values())
    for row in earlier:
        before = json.loads(row["sizes"])
        total += sum(before.values())
        if bool(row["codes"]) != bool(codes):
            raise InvalidList(
                f"The earlier file was read {'with' if row['codes'] else 'without'} own codes. Do the same."
            )
        if (
            sum(before.values()) >= TELLING_LENGTH
            and _digest(keyring, trial_id, found, before) == row["digest"]
        ):
            raise InvalidList("The file starts with rows that were imported before. Send only the new ones.")
        known = (row["codes"][at : at + DIGEST_SIZE] for at in range(0, len(row["codes"]), DIGEST_SIZE))
        if again := [codes[digest] for digest in known if digest in codes]:
            raise InvalidList(f"Row {min(again)}: its code is used in an earlier file.")
    if total > MAX_SLOTS:
        raise TooLarge(f"The lists would hold more than the limit of {MAX_SLOTS:,} slots in all.")
    new = ImportRow(
        trial=trial_id,
        ordinal=len(earlier) + 1,
        sizes=json.dumps(sizes),
        digest=_digest(keyring, trial_id, found, sizes),
        codes=b"".join(sorted(codes)),
    )
    change.tx.insert(imports, [new])


def _digest(keyring: Keyring, trial_id: str, found: ImportedList, sizes: dict[str, int]) -> bytes:
    starts = [[arm.code for arm in found.arms.get(name, [])[:size]] for name, size in sorted(sizes.items())]
    return keyring.digest(f"list/{trial_id}", compact_json(starts))
