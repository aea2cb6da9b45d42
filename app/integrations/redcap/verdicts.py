"""What is to be done about a record. The worker, the poll and the reconciliation all ask here."""

from dataclasses import dataclass, field, replace
from typing import Literal

from app.core.text import fold, listed
from app.enrollment.models import EnrollmentRequest
from app.enrollment.stored import Enrollment
from app.integrations.redcap.api import Item
from app.integrations.redcap.mapping import EVENT, Written
from app.integrations.redcap.records import Incomplete, Record, is_id
from app.proof.signing import Signer
from app.tabular.packed_receipts import pack
from app.trials.trial import Trial


@dataclass(frozen=True)
class Verdict:
    """`reason` holds no value, since the statistician reads it."""

    kind: Literal["not_ready", "incomplete", "enroll", "write", "written", "foreign", "mismatch", "lost"]
    reason: str | None = None
    request: EnrollmentRequest | None = None
    rows: list[Item] = field(default_factory=list, repr=False)
    holds_code: bool = False

    @property
    def status(self) -> str:
        """Its name in the queue."""
        names = {"not_ready": "incomplete", "foreign": "conflict", "mismatch": "conflict", "lost": "conflict"}
        return names.get(self.kind, self.kind)


@dataclass(frozen=True)
class Holder:
    """Whoever is enrolled under a record's id."""

    enrollment: Enrollment
    has_claimed: bool  # whether the record has been theirs before: see `claims`
    signer: Signer

    def goes_by(self, name: str) -> bool:
        return fold(self.enrollment.now.participant) == fold(name)


def lost(holder: Holder, what: str) -> Verdict:
    return Verdict(
        "lost",
        f"The record was that of {holder.enrollment.number}, and {what}. Its id may go to someone else. "
        "Settle this: have it written again if it is the same person's, or else free the id.",
    )


def judge_absent(name: str, holder: Holder | None) -> Verdict | None:
    """For a record that REDCap has had, and has no more."""
    return lost(holder, "is gone") if holder and holder.goes_by(name) else None


def judge(trial: Trial, record: Record, holder: Holder | None) -> Verdict:
    try:
        return _of_enrolled(trial, record, holder) if holder else _of_new(trial, record)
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


def _of_enrolled(trial: Trial, record: Record, holder: Holder) -> Verdict:
    number = holder.enrollment.number
    if not holder.goes_by(record.id):
        advice = "If it is someone else's, record on that enrollment that the id is freed."
        return Verdict(
            "mismatch", f"A correction gave {number} another id, so this record is not its own. {advice}"
        )
    held = {what: record.value(cell) for what, cell in record.mapping.write.items()}
    if not held["code"] and holder.has_claimed:
        return lost(holder, "has lost its code")
    right = {what: _right_values(trial, record, holder, what) for what in held}
    different = [what for what, value in held.items() if value and fold(value) not in map(fold, right[what])]
    holds_code = bool(held["code"]) and "code" not in different
    if different:
        fields = listed(record.mapping.write[what].field for what in different)
        verdict = Verdict("foreign", f"The value in {fields} is not what {number} was given.")
    else:
        missing = {what: values[0] for what, values in right.items() if values and not held[what]}
        verdict = _of_missing(trial, record, holder.enrollment, missing)
    return replace(verdict, holds_code=holds_code)


def _of_missing(trial: Trial, record: Record, enrolled: Enrollment, missing: dict[Written, str]) -> Verdict:
    """Nothing is written to a record that could be another person's, or that another site's staff see."""
    mapping = record.mapping
    if missing and (unmet := record.unmet()):
        return Verdict("not_ready", unmet)
    if record.site(trial.design) != enrolled.site:
        return Verdict(
            "mismatch", f"The record's site is not the one at which {enrolled.number} was enrolled."
        )
    if not missing:
        return Verdict("written")
    if difference := difference_from(trial, record, enrolled):
        return Verdict("mismatch", difference)
    rows: dict[str | None, Item] = {}
    for what, value in missing.items():
        cell = mapping.write[what]
        keys = {mapping.id_field: record.id} | ({EVENT: cell.event} if cell.event else {})
        rows.setdefault(cell.event, keys)[cell.field] = value
    return Verdict("write", rows=list(rows.values()))


def difference_from(trial: Trial, record: Record, enrolled: Enrollment) -> str | None:
    """The first way in which a record does not say what its enrollment says. It may raise Incomplete."""
    mapping = record.mapping
    levels = record.stratum(trial.design.part(mapping.randomization))
    if differing := [
        name for name, level in levels.items() if level != enrolled.now.stratum.get(name, level)
    ]:
        return f"These differ from the enrollment, as corrected: {listed(differing)}."
    excluded = set(enrolled.record.terms.excluded or ())
    comparable = {*enrolled.record.terms.arms, *excluded} & mapping.excluded_arms.keys()
    if changed := (set(record.excluded_arms()) ^ excluded) & comparable:
        return f"Whether these arms are excluded differs from the enrollment: {listed(sorted(changed))}."
    if "randomized_in_error" in enrolled.now.flags:
        return None
    if unmet := [name for name, cell in mapping.eligibility.items() if record.value(cell) != cell.value]:
        return f"These criteria are no longer confirmed: {listed(unmet)}."
    return record.unmet()


def _right_values(trial: Trial, record: Record, holder: Holder, what: Written) -> list[str]:
    """What the field may hold. The first is what gets written."""
    enrolled = holder.enrollment
    if what == "receipt":
        return [pack(holder.signer.sign(enrolled.receipt(trial).text))]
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
