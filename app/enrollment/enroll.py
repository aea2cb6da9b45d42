"""The write path, in commit order."""

import secrets
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import TypeAdapter

from app.access.gate import CurrentGrants
from app.access.kept_replies import KeptReplies, KeyedRequest
from app.audit.log import Log, read_head
from app.core.context import Call, Repeat
from app.core.errors import DataDamaged, Forbidden, KitsUnavailable, Refusal
from app.core.names import MAIN
from app.core.permissions import Action, Caller, Permit, Sight
from app.design import codes
from app.design.methods.base import SlotArm
from app.enrollment.admission import Admission, Admitted
from app.enrollment.marks import earlier_enrollment
from app.enrollment.models import Assignment, Checked, EnrollmentRequest, assignment
from app.enrollment.records import JOINED, Outcome
from app.enrollment.restocking import raise_due_orders
from app.enrollment.stored import Enrollment
from app.enrollment.tables import MEMBER, EnrollmentRow, enrollments
from app.proof import commitments
from app.proof.events import trial_log
from app.proof.events.enrollments import (
    EnrollmentAssigned,
    EnrollmentJoined,
    EnrollmentRepeated,
    NewEnrollment,
)
from app.storage.store import Store
from app.storage.transaction import Transaction
from app.trials.trial import Trial, load_trial, read_trial
from app.vault.envelopes import Vault


class Waiting(NamedTuple):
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
        found = Admission(context.tx, context.trial, [request]).examine(request)
        earlier = earlier_enrollment(context, found) if isinstance(found, Enrollment) else None
    where = found if isinstance(found, Admitted) else found.record
    return Checked(
        participant=found.participant,
        site=where.site,
        stratum=where.stratum,
        mode=context.trial.design.mode,
        already_enrolled=isinstance(found, Enrollment),
        earlier=earlier,
        arms_offered=where.terms.arms_drawn_among,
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
        batch.admission.save_positions()  # how far each list is used
        for vault in batch.vaults.values():
            vault.save_counts()  # minimization's
        batch.admission.tallies.save()  # the counts behind numbers and caps
        batch.admission.stock.save()  # the kits that were given, and the orders that replace them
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
    part = trial.design.parts.get(kept.randomization or MAIN)
    if revealed and not trial.shows(Sight.ARMS, permit, part.blinding if part else "blinded"):
        raise Forbidden("This was done before, and your access no longer covers its reply.")
    return EnrollmentRepeated(
        participant=kept.participant, number=kept.number, site=kept.site, revealed=revealed
    )


class Served(NamedTuple):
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
        self.admission = Admission(tx, trial, requests)
        if len(requests) > 1:
            self.admission.read_ahead(requests)
        self.new_rows: list[EnrollmentRow] = []
        self.vaults: dict[str, Vault] = {}
        self._permits: dict[tuple[str, bytes | None, str], Permit] = {}

    def vault(self, randomization: str) -> Vault:
        if randomization not in self.vaults:
            positions = self.admission.positions(randomization)
            self.vaults[randomization] = Vault(self.tx, self.trial.period(randomization), positions)
        return self.vaults[randomization]

    def _permit(self, caller: Caller, site: str) -> Permit:
        """By the caller's grants as they stand under the lock."""
        key = (caller.name, caller.credential, site)
        if key not in self._permits:
            self._permits[key] = self.trial.permit(self.grants.of(caller), Action.ENROLL).at(site)
        return self._permits[key]

    def serve(self, call: Waiting) -> Served | Enrolled | Refusal:
        request = call.request
        try:
            permit = self._permit(call.caller, request.site)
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
            if isinstance(refusal, KitsUnavailable):
                # Kits may have expired since the site's last call.
                raise_due_orders(self.admission.stock, self.log, self.trial.design.site(request.site))
            return refusal

        # Past this point there is no refusal. A failure rolls the whole transaction back.
        if isinstance(found, Admitted):
            served = Served(permit, self._assign(found, actor), is_new=True)
        else:
            revealed = found.record.shows_arm(self.trial, permit)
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

        number = codes.number(new.site, trial.skipped + tallies.add(f"site/{new.site}"))
        event: NewEnrollment
        if first := new.first_member:
            outcome = self._outcome(new, SlotArm(first.arm_code))
            event = EnrollmentJoined(**new.as_logged(number, outcome), same_as=first.number)
            slot = JOINED
            source = f"{MEMBER}{number}"
        else:
            opened = self.vault(new.part.name).open_next(new.site, new.stratum, tuple(new.terms.arms))
            outcome = self._outcome(new, opened.given)
            event = EnrollmentAssigned(
                **new.as_logged(number, outcome),
                list=opened.list_id,
                envelope=opened.envelope_hash.hex(),
                next=opened.following.hex(),
            )
            slot = opened.slot
            source = opened.list_id
        entry = self.log.append(event, actor)

        record = new.record(trial, entry, slot, outcome, self.log.history)
        encrypted = record.encrypt(self.tx, trial, number)
        enrollment = Enrollment(
            entry.seq, new.participant, number, record, encrypted, entry.hash, other_id=new.person
        )
        self.new_rows.append(enrollment.as_row(trial, source))
        tallies.count_in(new.part, new.site, new.stratum)
        if kit := outcome.kit and stock.find_on_shelves(outcome.kit, [new.site]):
            stock.spend([kit], "dispensed", entry.seq, number)
            raise_due_orders(stock, self.log, new.site)
        # The same participant later in this batch is then a repeat.
        self.admission.people.add(enrollment)
        return enrollment

    def _outcome(self, new: Admitted, given: SlotArm) -> Outcome:
        kit = None
        if new.part.kits:
            (drawn,) = self.admission.stock.draw(new.site, {given.arm: 1})
            kit = drawn.kit.code
        salt = secrets.token_bytes(commitments.SALT_SIZE)
        return Outcome(salt, given.arm, given.own_code, kit, given.pseudo_arm)
