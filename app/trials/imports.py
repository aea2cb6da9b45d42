"""Lists made elsewhere. An upload is sealed into encrypted pages at once, which only the vault opens."""

from dataclasses import replace

from app.core.context import Call
from app.core.errors import TooLarge, WrongState
from app.core.permissions import Action
from app.design.checks import MAX_SLOTS
from app.design.lists import VALUE_WIDTH
from app.design.methods.imported import MAX_OWN_CODE
from app.planning.lists.allocations import ColumnChoice
from app.planning.lists.imported import ImportedList, ListReport, read_list, report
from app.proof.events.trials import ListUploaded, TrialExtended
from app.trials.fingerprints import keep_fingerprints, remember_file
from app.trials.list_warnings import encrypt_warnings
from app.trials.periods import add_segments, live_slots
from app.trials.tables import imports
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
from app.vault.positions import lists_of
from app.vault.sealing import Sealer, discard_staged_pages, stage_segments
from app.web.uploads import Upload, refusing_bad_tables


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
        sealer = Sealer.for_upload(tx, draft.design.part())
    segments = [
        sealer.seal(place, found.values(place.name), _width(found)) for place in draft.design.places()
    ]
    with lock_trial(call, trial_id, Action.IMPORT_LIST) as change:
        _require_same_design(change, draft)
        discard_upload(change)
        _require_room(found.slots)
        made = report(found, remember_file(change, found, sealer.period.edition))
        stage_segments(change.tx, segments)
        staged = {segment.place.name: StagedList(segment.slots, segment.head.hex()) for segment in segments}
        warnings = encrypt_warnings(change.tx, trial_id, made.warnings)
        edition = sealer.period.edition
        change.update(replace(change.trial, edition=edition, staged=staged, staged_warnings=warnings))
        change.record(ListUploaded())
    return made


def discard_upload(change: Change) -> None:
    discard_staged_pages(change.tx, change.trial.id)
    change.tx.connection.execute(imports.delete().where(imports.c.trial == change.trial.id))
    change.update(replace(change.trial, staged=None, staged_warnings=None))


@idempotent_in_trial(Action.IMPORT_LIST)
def extend_list(call: Call, trial_id: str, upload: Upload, choice: ColumnChoice, reason: str) -> ListReport:
    """Add a further file's rows to the ends of a running trial's lists."""
    trial, found = _read(call, trial_id, upload, choice, *RUNNING)
    with lock_trial(call, trial_id, Action.IMPORT_LIST) as change:
        change.trial.require(*RUNNING)
        _require_same_design(change, trial)
        period = change.trial.period()
        live = lists_of(change.tx, period)
        _require_room(live_slots(change) + found.slots)
        warnings = remember_file(change, found, period.edition)
        sealer = Sealer.for_period(change.tx, period)
        segments = []
        for place in trial.design.places():
            if place.name in found.arms:
                segments.append(sealer.seal(place, found.values(place.name), _width(found), live[place.name]))
        change.record(TrialExtended(), reason)
        add_segments(change, period, segments)
        keep_fingerprints(change)
    return report(found, warnings)


def _require_room(slots: int) -> None:
    if slots > MAX_SLOTS:
        raise TooLarge(f"The lists would hold more than the limit of {MAX_SLOTS:,} slots in all.")
