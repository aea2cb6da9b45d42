"""Lists made elsewhere. An upload is sealed into encrypted pages at once, and only the vault opens those."""

import json
import secrets
from dataclasses import replace

from sqlalchemy import select

from app.core.context import Call
from app.core.errors import InvalidList, TooLarge, WrongState
from app.core.permissions import Action
from app.core.text import compact_json
from app.design.design import MAX_SLOTS
from app.design.lists import VALUE_WIDTH
from app.design.methods.imported import MAX_OWN_CODE
from app.planning.lists.allocations import ColumnChoice
from app.planning.lists.imported import ImportedList, ListReport, read_list, report
from app.proof.events import Event
from app.storage.keyring import Keyring
from app.trials.positions import list_rows
from app.trials.segments import Segment, seal_segment, store_segments
from app.trials.tables import imports, pages, staged_pages
from app.trials.trial import RUNNING, Change, State, Trial, lock_trial, read_trial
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
        raise WrongState("The trial is sealed, so its list cannot be replaced. Extend it with POST /list.")
    trial.require(*states)
    with refusing_bad_tables():
        return trial, read_list(trial.design, upload.data, choice, upload.options)


def _width(found: ImportedList) -> int:
    return VALUE_WIDTH + 1 + MAX_OWN_CODE if found.codes else VALUE_WIDTH


def _require_same_design(change: Change, read_for: Trial) -> None:
    if (change.trial.state is State.DRAFT, change.trial.design) != (
        read_for.state is State.DRAFT,
        read_for.design,
    ):
        raise WrongState("The trial changed while the file was being read. Send it again.")


def upload_list(call: Call, trial_id: str, upload: Upload, choice: ColumnChoice) -> ListReport:
    draft, found = _read(call, trial_id, upload, choice, State.DRAFT)
    # A new edition, so that pages of an upload that was replaced open nowhere.
    draft = replace(draft, row=draft.row | {"edition": secrets.token_hex(16)})
    segments = [
        seal_segment(draft, p, 0, 0, found.values(p.name), _width(found)) for p in draft.design.places()
    ]
    with lock_trial(call, trial_id, Action.IMPORT_LIST) as change:
        _require_same_design(change, draft)
        discard_upload(change)
        _remember(change, found)
        change.tx.insert(staged_pages, [page for segment in segments for page in segment.pages])
        heads = {segment.place.name: [segment.slots, segment.head.hex()] for segment in segments}
        change.update(edition=draft.row["edition"], staged=json.dumps(heads))
        change.record(Event.LIST_UPLOADED, {})
    return report(found)


def discard_upload(change: Change) -> None:
    for table in (staged_pages, imports):
        change.tx.connection.execute(table.delete().where(table.c.trial == change.trial.id))
    change.update(staged=None)


def staged_segments(draft: Trial) -> list[Segment]:
    """Without their pages, which `adopt_pages` moves."""
    if not draft.row["staged"]:
        raise WrongState("The draft has no list yet. Upload one with PUT /list, then seal.")
    heads = json.loads(draft.row["staged"])
    return [
        Segment(p, 0, 0, heads[p.name][0], bytes.fromhex(heads[p.name][1]), []) for p in draft.design.places()
    ]


def adopt_pages(change: Change) -> None:
    """The ciphertexts move as they are."""
    own = staged_pages.c.trial == change.trial.id
    change.tx.connection.execute(pages.insert().from_select(pages.c.keys(), select(staged_pages).where(own)))
    change.tx.connection.execute(staged_pages.delete().where(own))
    change.update(staged=None)


def extend_list(call: Call, trial_id: str, upload: Upload, choice: ColumnChoice, reason: str) -> ListReport:
    trial, found = _read(call, trial_id, upload, choice, *RUNNING)
    with lock_trial(call, trial_id, Action.IMPORT_LIST) as change:
        change.trial.require(*RUNNING)
        _require_same_design(change, trial)
        _remember(change, found)
        rows = list_rows(change)
        segments = [
            seal_segment(
                trial,
                p,
                rows[p.name]["generation"],
                rows[p.name]["size"],
                found.values(p.name),
                _width(found),
            )
            for p in trial.design.places()
            if p.name in found.arms
        ]
        change.record(Event.TRIAL_EXTENDED, {}, reason)
        store_segments(change, segments)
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
    row = {
        "trial": trial_id,
        "ordinal": len(earlier) + 1,
        "sizes": json.dumps(sizes),
        "codes": b"".join(sorted(codes)),
    }
    change.tx.insert(imports, [row | {"digest": _digest(keyring, trial_id, found, sizes)}])


def _digest(keyring: Keyring, trial_id: str, found: ImportedList, sizes: dict[str, int]) -> bytes:
    starts = [[arm.code for arm in found.arms.get(name, [])[:size]] for name, size in sorted(sizes.items())]
    return keyring.digest(f"list/{trial_id}", compact_json(starts))
