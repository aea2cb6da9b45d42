"""What is to be done about a record. The worker, the poll and the reconciliation all ask here."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal

from app.core.text import fold, listed
from app.enrollment.models import EnrollmentRequest
from app.enrollment.stored import Enrollment
from app.integrations.redcap.api import Item
from app.integrations.redcap.mapping import EVENT, Written
from app.integrations.redcap.records import Incomplete, Record, is_id
from app.trials.trial import Trial


@dataclass(frozen=True)
class Verdict:
    """`reason` holds no value, since the statistician reads it."""

    kind: Literal["not_ready", "incomplete", "enroll", "write", "written", "foreign", "mismatch"]
    reason: str | None = None
    request: EnrollmentRequest | None = None
    rows: list[Item] = field(default_factory=list, repr=False)

    @property
    def status(self) -> str:
        """Its name in the queue."""
        names = {"not_ready": "incomplete", "foreign": "conflict", "mismatch": "conflict"}
        return names.get(self.kind, self.kind)


def judge(trial: Trial, record: Record, enrolled: Enrollment | None) -> Verdict:
    try:
        return _of_enrolled(trial, record, enrolled) if enrolled else _of_new(trial, record)
    except Incomplete as incomplete:
        return Verdict("incomplete", str(incomplete))


def _of_new(trial: Trial, record: Record) -> Verdict:
    # Randomized elsewhere, renamed, or lost in a restore: an envelope now would be this person's second.
    if held := [cell.field for cell in record.mapping.write.values() if record.value(cell)]:
        return Verdict("foreign", f"This id is not enrolled, yet there is a value in {listed(held)}.")
    if unmet := record.unmet():
        return Verdict("not_ready", unmet)
    if not is_id(record.id):
        raise Incomplete("The record's id is not one trimmed line of at most 100 characters.")
    return Verdict("enroll", request=record.request(trial.design.part(record.mapping.randomization)))


def _of_enrolled(trial: Trial, record: Record, enrolled: Enrollment) -> Verdict:
    mapping, number = record.mapping, enrolled.number
    if fold(enrolled.now.participant) != fold(record.id):
        return Verdict("mismatch", f"A correction gave {number} another id, so this record is not its own.")
    different, missing = [], defaultdict[str | None, Item](dict)
    for what, cell in mapping.write.items():
        right, held = _right_values(trial, record, enrolled, what), record.value(cell)
        if held and fold(held) not in map(fold, right):
            different.append(cell.field)
        elif right and not held:
            missing[cell.event][cell.field] = right[0]
    if different:
        return Verdict("foreign", f"The value in {listed(different)} is not what {number} was given.")
    # Another site's staff must not be shown this code.
    if record.site(trial.design) != enrolled.site:
        return Verdict("mismatch", f"The record's site is not the one at which {number} was enrolled.")
    rows = [
        {mapping.id_field: record.id} | ({EVENT: event} if event else {}) | values
        for event, values in missing.items()
    ]
    return Verdict("write", rows=rows) if rows else Verdict("written")


def _right_values(trial: Trial, record: Record, enrolled: Enrollment, what: Written) -> list[str]:
    """What the field may hold. The first is what gets written."""
    arm_code = enrolled.arm_code
    if what != "arm":
        return {
            "code": [enrolled.code(trial)],
            "number": [enrolled.number, enrolled.first_number],
            "kit": [enrolled.now.kit, *enrolled.kits] if enrolled.now.kit else [],
        }[what]
    if enrolled.record.blinding(trial) != "open":
        return []
    if choices := record.mapping.write["arm"].choices:
        return [raw for raw, arm in choices.items() if arm == arm_code]
    return [enrolled.arm(trial).label, *trial.names_of(arm_code), arm_code]
