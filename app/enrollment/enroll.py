"""The write path, in commit order."""

import secrets
from dataclasses import dataclass

from app.access.gate import CurrentGrants
from app.audit.log import Log, read_head
from app.core.context import Call
from app.core.errors import Refusal
from app.core.permissions import Action, Caller, Permit
from app.core.text import fold
from app.design import codes
from app.enrollment.admission import Admission, Admitted
from app.enrollment.deciding import decide
from app.enrollment.models import Assignment, Checked, EnrollmentRequest, assignment, sees_arms
from app.enrollment.records import Enrollment, Outcome, Record
from app.enrollment.tables import enrollments
from app.proof import commitments
from app.proof.events import Event, trial_log
from app.storage.store import Store
from app.storage.transaction import Row, Transaction
from app.trials.positions import generation_of
from app.trials.trial import load_trial, read_trial
from app.trials.vault import Vault

Waiting = tuple[Caller, EnrollmentRequest]


@dataclass(frozen=True)
class Enrolled:
    assignment: Assignment
    is_new: bool


async def enroll(call: Call, trial_id: str, request: EnrollmentRequest) -> Enrolled:
    return await call.store.batched(commit_batch, trial_id, (call.caller, request))


def check(call: Call, trial_id: str, request: EnrollmentRequest) -> Checked:
    with read_trial(call, trial_id, Action.CHECK) as context:
        context.permit.at(request.site)
        read_head(context.tx, trial_log(trial_id))  # A log that was rolled back refuses here too.
        found = Admission(context.tx, context.trial, [request.participant]).examine(request)
    where = found if isinstance(found, Admitted) else found.record
    return Checked(
        participant=found.participant,
        site=where.site,
        stratum=where.stratum,
        mode=context.trial.design.mode,
        already_enrolled=isinstance(found, Enrollment),
    )


def commit_batch(store: Store, trial_id: str, batch: list[Waiting]) -> list[Enrolled | Refusal]:
    # A crash inside this block leaves no trace, and nobody has been told anything.
    with store.write() as tx:
        desk = _Desk(tx, trial_id, batch)
        served = [desk.serve(caller, request) for caller, request in batch]
    # A crash from here on loses only replies. The retry finds the participant and gets the same answer.
    signer = store.keyring.signer
    return [
        each if isinstance(each, Refusal) else Enrolled(assignment(signer, desk.trial, *each[:2]), each[2])
        for each in served
    ]


class _Desk:
    """Serves one batch, in arrival order, under the trial's lock."""

    def __init__(self, tx: Transaction, trial_id: str, batch: list[Waiting]) -> None:
        self.log = Log(tx, trial_log(trial_id))
        self.trial = load_trial(tx, trial_id)
        self.standing = CurrentGrants(tx, (caller for caller, _ in batch))
        self.admission = Admission(tx, self.trial, (request.participant for _, request in batch))
        if len(batch) > 1:
            self.admission.read_ahead(request for _, request in batch)
        self.vault = Vault(tx, self.trial, self.admission.positions)
        self.rows: list[Row] = []
        tx.before_commit.append(lambda: tx.insert(enrollments, self.rows))

    def serve(self, caller: Caller, request: EnrollmentRequest) -> tuple[Permit, Enrollment, bool] | Refusal:
        try:
            permit = self.trial.permit(self.standing.of(caller), Action.ENROLL).at(request.site)
            found = self.admission.examine(request)
        except Refusal as refusal:
            return refusal
        # Past this point there is no refusal. A failure rolls the whole transaction back.
        actor = permit.actor | ({"on_behalf_of": request.on_behalf_of} if request.on_behalf_of else {})
        if isinstance(found, Admitted):
            return permit, self._assign(found, actor), True
        self.log.append(
            Event.ENROLLMENT_REPEATED, actor, found.named | {"revealed": sees_arms(self.trial, permit)}
        )
        return permit, found, False

    def _assign(self, new: Admitted, actor: dict[str, str]) -> Enrollment:
        trial, stock, tallies = self.trial, self.admission.stock, self.admission.tallies
        envelope = self.vault.open_next(trial.design.place(new.site, new.stratum))
        number = codes.number(new.site, trial.skipped + tallies.add(f"site/{new.site}"))
        arm, own_code = decide(trial, self.admission.positions, envelope.value, new.site, new.stratum)
        kit = stock.draw(new.site, arm) if trial.design.kits else None
        outcome = Outcome(secrets.token_bytes(commitments.SALT_SIZE), arm, own_code, kit)
        data = {
            "participant": new.participant,
            "number": number,
            "site": new.site,
            "stratum": new.stratum,
            "list": envelope.list_id,
            "envelope": envelope.hash.hex(),
            "next": envelope.following.hex(),
            "outcome": outcome.commitment(trial, number),
        }
        entry = self.log.append(Event.ENROLLMENT_ASSIGNED, actor, data)
        record = Record(
            new.site, new.stratum, entry.time, generation_of(envelope.list_id), envelope.slot, outcome
        )
        enrollment = Enrollment(
            entry.seq, new.participant, number, record, record.seal(trial, number), entry.hash
        )
        self.rows.append(enrollment.row(trial, envelope.list_id))
        tallies.count_in(new.site, new.stratum)
        if kit:
            stock.spend(new.site, [kit], "dispensed", entry.seq, number)
        # A twin later in this batch is then a repeat.
        self.admission.enrolled[fold(new.participant)] = enrollment
        return enrollment
