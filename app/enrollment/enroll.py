"""The write path, in commit order."""

import secrets
from dataclasses import dataclass

from app.access.gate import CurrentGrants
from app.audit.log import Log, read_head
from app.core.context import Call
from app.core.errors import Refusal
from app.core.permissions import Action, Caller, Permit, Sight
from app.core.text import fold
from app.design import codes
from app.enrollment.admission import Admission, Admitted
from app.enrollment.models import Assignment, Checked, EnrollmentRequest, assignment
from app.enrollment.records import Enrollment, Outcome, Record
from app.enrollment.tables import EnrollmentRow, enrollments
from app.proof import commitments
from app.proof.events import trial_log
from app.proof.events.enrollments import EnrollmentAssigned, EnrollmentRepeated
from app.storage.store import Store
from app.storage.transaction import Transaction
from app.trials.trial import Trial, load_trial, read_trial
from app.vault.envelopes import Vault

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


def commit_batch(store: Store, trial_id: str, waiting: list[Waiting]) -> list[Enrolled | Refusal]:
    """Serve the calls that wait for one trial, in arrival order, in one transaction."""
    # A crash inside this block leaves no trace, and nobody has been told anything.
    with store.write() as tx:
        # 1. Take the trial's lock. Only then read the trial, the callers' grants and earlier enrollments.
        log = Log(tx, trial_log(trial_id))
        batch = EnrollmentBatch(tx, log, load_trial(tx, trial_id), waiting)

        # 2. Decide each call. Nothing is written yet: the changes gather in memory.
        results = [batch.serve(caller, request) for caller, request in waiting]

        # 3. Write, with one statement for each table.
        log.save()  # the entries, the log's head and the webhooks' outbox
        batch.admission.positions.save()  # how far each list is used, and minimization's counts
        batch.admission.tallies.save()  # the counts behind numbers and caps
        batch.admission.stock.save()  # the kits that were given
        tx.insert(enrollments, batch.new_rows)

    # 4. The commit is on disk. A crash from here on loses only replies, and a repeat gets the same answer.
    replies: list[Enrolled | Refusal] = []
    for result in results:
        if isinstance(result, Refusal):
            replies.append(result)
        else:
            view = assignment(store.keyring.signer, batch.trial, result.permit, result.enrollment)
            replies.append(Enrolled(view, is_new=result.is_new))
    return replies


@dataclass(frozen=True)
class Served:
    permit: Permit
    enrollment: Enrollment
    is_new: bool


class EnrollmentBatch:
    """Decides one batch of calls under the trial's lock. It reads the database, and writes nothing."""

    def __init__(self, tx: Transaction, log: Log, trial: Trial, waiting: list[Waiting]) -> None:
        requests = [request for _, request in waiting]
        self.tx = tx
        self.log = log
        self.trial = trial
        self.grants = CurrentGrants(tx, [caller for caller, _ in waiting])
        self.admission = Admission(tx, trial, [request.participant for request in requests])
        if len(requests) > 1:
            self.admission.read_ahead(requests)
        self.vault = Vault(tx, trial.period, self.admission.positions)
        self.new_rows: list[EnrollmentRow] = []

    def serve(self, caller: Caller, request: EnrollmentRequest) -> Served | Refusal:
        try:
            permit = self.trial.permit(self.grants.of(caller), Action.ENROLL).at(request.site)
            found = self.admission.examine(request)
        except Refusal as refusal:
            return refusal

        # Past this point there is no refusal. A failure rolls the whole transaction back.
        actor = permit.actor
        if request.on_behalf_of:
            actor["on_behalf_of"] = request.on_behalf_of
        if isinstance(found, Admitted):
            return Served(permit, self._assign(found, actor), is_new=True)
        revealed = self.trial.shows(Sight.ARMS, permit)
        self.log.append(EnrollmentRepeated(**found.named, revealed=revealed), actor)
        return Served(permit, found, is_new=False)

    def _assign(self, new: Admitted, actor: dict[str, str]) -> Enrollment:
        trial = self.trial
        stock = self.admission.stock
        tallies = self.admission.tallies

        opened = self.vault.open_next(new.site, new.stratum)
        number = codes.number(new.site, trial.skipped + tallies.add(f"site/{new.site}"))
        kit = stock.draw(new.site, opened.arm) if trial.design.kits else None
        outcome = Outcome(secrets.token_bytes(commitments.SALT_SIZE), opened.arm, opened.own_code, kit)

        assigned = EnrollmentAssigned(
            participant=new.participant,
            number=number,
            site=new.site,
            stratum=new.stratum,
            list=opened.list_id,
            envelope=opened.envelope_hash.hex(),
            next=opened.following.hex(),
            outcome=outcome.commitment(trial, number),
        )
        entry = self.log.append(assigned, actor)

        record = Record(new.site, new.stratum, entry.time, opened.generation, opened.slot, outcome)
        encrypted = record.encrypt(self.tx, trial.id, number)
        enrollment = Enrollment(entry.seq, new.participant, number, record, encrypted, entry.hash)
        self.new_rows.append(enrollment.as_row(trial, opened.list_id))
        tallies.count_in(new.site, new.stratum)
        if kit:
            stock.spend(new.site, [kit], "dispensed", entry.seq, number)
        # The same participant later in this batch is then a repeat.
        self.admission.enrolled[fold(new.participant)] = enrollment
        return enrollment
