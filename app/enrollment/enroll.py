"""The write path, in commit order."""

import secrets
from dataclasses import dataclass
from functools import cached_property

from pydantic import TypeAdapter

from app.access.gate import CurrentGrants
from app.access.kept_replies import KeptReplies, KeyedRequest
from app.audit.log import Log, read_head
from app.core.context import Call, Repeat
from app.core.errors import DataDamaged, Forbidden, Refusal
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


@dataclass(frozen=True)
class Waiting:
    """A call that waits for its batch."""

    caller: Caller
    request: EnrollmentRequest
    keyed: KeyedRequest | None = None
    repeat: Repeat | None = None


@dataclass(frozen=True)
class Enrolled:
    assignment: Assignment
    is_new: bool


KEPT_REPLY = TypeAdapter(Enrolled)


async def enroll(call: Call, trial_id: str, request: EnrollmentRequest) -> Enrolled:
    keyed = KeyedRequest.of(call, "enroll", [trial_id, request])
    waiting = Waiting(call.caller, request, keyed, call.repeat)
    try:
        return await call.store.batched(commit_batch, trial_id, waiting)
    except DataDamaged:
        if keyed is None:
            raise
        # A call under another trial's lock may have taken the key meanwhile. A second try sees that.
        return await call.store.batched(commit_batch, trial_id, waiting)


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
        results = [batch.serve(call) for call in waiting]

        # 3. Write, with one statement for each table.
        log.save()  # the entries, the log's head and the webhooks' outbox
        batch.admission.save_positions()  # how far each list is used, and minimization's counts
        batch.admission.tallies.save()  # the counts behind numbers and caps
        batch.admission.stock.save()  # the kits that were given
        batch.kept_replies.save()  # the replies to calls that came with an idempotency key
        tx.insert(enrollments, batch.new_rows)

    # 4. The commit is on disk. A crash from here on loses only replies, and a repeat gets the same answer.
    replies: list[Enrolled | Refusal] = []
    for result in results:
        if isinstance(result, Served):
            replies.append(batch.reply(result))
        else:
            replies.append(result)
    return replies


def repeat_of(trial: Trial, permit: Permit, kept: Assignment) -> EnrollmentRepeated:
    """The event for giving a kept reply again. Refuses a caller who may no longer see its arm."""
    revealed = kept.arm is not None
    if revealed and not trial.shows(Sight.ARMS, permit):
        raise Forbidden("This was done before, and your access no longer covers its reply.")
    return EnrollmentRepeated(
        participant=kept.participant, number=kept.number, site=kept.site, revealed=revealed
    )


@dataclass(frozen=True)
class Served:
    permit: Permit
    enrollment: Enrollment
    is_new: bool


class EnrollmentBatch:
    """Decides one batch of calls under the trial's lock. It reads the database, and writes nothing."""

    def __init__(self, tx: Transaction, log: Log, trial: Trial, waiting: list[Waiting]) -> None:
        requests = [call.request for call in waiting]
        self.tx = tx
        self.log = log
        self.trial = trial
        self.grants = CurrentGrants(tx, [call.caller for call in waiting])
        self.kept_replies = KeptReplies(tx, [call.keyed for call in waiting if call.keyed])
        self.admission = Admission(tx, trial, [request.participant for request in requests])
        if len(requests) > 1:
            self.admission.read_ahead(requests)
        self.new_rows: list[EnrollmentRow] = []

    @cached_property
    def vault(self) -> Vault:
        return Vault(self.tx, self.trial.period(), self.admission.positions)

    def serve(self, call: Waiting) -> Served | Enrolled | Refusal:
        request = call.request
        try:
            permit = self.trial.permit(self.grants.of(call.caller), Action.ENROLL).at(request.site)
            actor = permit.actor
            if request.on_behalf_of:
                actor["on_behalf_of"] = request.on_behalf_of
            if call.keyed and (kept := self.kept_replies.find(call.keyed)):
                first_reply = KEPT_REPLY.validate_json(kept)
                self.log.append(repeat_of(self.trial, permit, first_reply.assignment), actor)
                if call.repeat:
                    call.repeat.happened = True
                return first_reply
            found = self.admission.examine(request)
        except Refusal as refusal:
            return refusal

        # Past this point there is no refusal. A failure rolls the whole transaction back.
        if isinstance(found, Admitted):
            served = Served(permit, self._assign(found, actor), is_new=True)
        else:
            revealed = self.trial.shows(Sight.ARMS, permit)
            self.log.append(EnrollmentRepeated(**found.named, revealed=revealed), actor)
            served = Served(permit, found, is_new=False)
        if call.keyed is None:
            return served
        reply = self.reply(served)
        self.kept_replies.keep(call.keyed, KEPT_REPLY.dump_json(reply))
        return reply

    def reply(self, served: Served) -> Enrolled:
        view = assignment(self.tx.keyring.signer, self.trial, served.permit, served.enrollment)
        return Enrolled(view, is_new=served.is_new)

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

        record = Record.new(trial, entry, new.site, new.stratum, opened.slot, outcome, self.log.history)
        encrypted = record.encrypt(self.tx, trial, number)
        enrollment = Enrollment(entry.seq, new.participant, number, record, encrypted, entry.hash)
        self.new_rows.append(enrollment.as_row(trial, opened.list_id))
        tallies.count_in(new.site, new.stratum)
        if kit:
            stock.spend(new.site, [kit], "dispensed", entry.seq, number)
        # The same participant later in this batch is then a repeat.
        self.admission.enrolled[fold(new.participant)] = enrollment
        return enrollment
