"""Taking lost enrollments and kits back in from their receipts."""

import re
from dataclasses import dataclass, field, replace

from app.core.names import assignment_key, id_key
from app.core.text import fold
from app.design import slots
from app.design.elements import Site
from app.design.methods.base import SlotArm
from app.enrollment import history
from app.enrollment.correction_requests import record_correction
from app.enrollment.records import Record
from app.enrollment.stored import Enrollment, assignments_of, holder_of, possible_numbers
from app.enrollment.tables import RECOVERED, SUPERSEDED, enrollments
from app.enrollment.tallies import Tallies
from app.integrations.redcap.claims import LOST, add_claims
from app.integrations.redcap.tables import connection_key
from app.kits.kit import Kit
from app.kits.stock import Stock
from app.operations.recovery.evidence import (
    LostEnrollment,
    LostKit,
    LostReceipts,
    stored_enrollment,
)
from app.planning.lists.imported import OwnCode
from app.proof.events.enrollments import EnrollmentRecovered, KitRecovered
from app.proof.events.kits import KitsRecovered
from app.trials.additions import forget_cap_counts, store_level, store_site
from app.trials.fingerprints import remember_codes
from app.trials.trial import Change, FormerArm, StoredPeriod, Trial
from app.vault.counts import count_in


@dataclass
class TakenIn:
    enrollments: list[Enrollment] = field(default_factory=list)
    kits: int = 0
    # The numbers of those whose kit the database has given to someone else too.
    kits_given_twice: list[str] = field(default_factory=list)
    # What every site must leave out, to stay above the numbers of these receipts.
    skipped: int = 0


def take_in(change: Change, lost: LostReceipts) -> TakenIn:
    for lost_enrollment in lost.enrollments:
        _restore_additions(change, lost_enrollment.record)
        participant = lost_enrollment.receipt.participant
        if (times := lost_enrollment.record.terms.times_freed) > change.trial.times_freed(participant):
            change.set_times_freed(participant, times)

    done = TakenIn(kits=len(lost.kits))
    tallies = Tallies(change.tx, change.trial)
    stock = Stock(change.tx, change.trial)
    known_kits = {placed.kit.code: placed for placed in stock.everything() if not placed.was_never_usable}
    given_kits: set[str] = set()
    # Of one person's several lost assignments, the site was told the last one most recently.
    newest = {_key(change, item): item for item in lost.enrollments}

    for lost_enrollment in lost.enrollments:
        is_newest = newest[_key(change, lost_enrollment)] is lost_enrollment
        enrollment = _take_in_enrollment(change, lost_enrollment, is_newest)
        done.enrollments.append(enrollment)
        tallies.add(_series(enrollment.record))
        outcome = enrollment.record.outcome
        if outcome.kit:
            known = known_kits.get(outcome.kit)
            if outcome.kit in given_kits or (known and known.number):
                done.kits_given_twice.append(enrollment.number)
            stock.spend_recovered(
                enrollment.record.site, [Kit(outcome.kit, outcome.arm)], enrollment.seq, enrollment.number
            )
            given_kits.add(outcome.kit)
    for lost_kit in lost.kits:
        number = _take_in_kit(change, lost_kit, stock)
        if any(
            kit in given_kits or (kit in known_kits and known_kits[kit].number)
            for kit in lost_kit.record.kits
        ):
            done.kits_given_twice.append(number)
        given_kits.update(lost_kit.record.kits)

    if unknown_kits := given_kits - known_kits.keys():
        change.record(KitsRecovered(count=len(unknown_kits)))
    for enrollment in done.enrollments:
        ordinal = int(re.findall(r"\d+", enrollment.first_number)[-1])
        done.skipped = max(done.skipped, ordinal - tallies.count(_series(enrollment.record)))
    remember_codes(change, own_codes(lost))
    _claim_records(change, lost)
    tallies.save()
    stock.save()
    forget_cap_counts(change)
    return done


def _claim_records(change: Change, lost: LostReceipts) -> None:
    """A REDCap record may have held a lost enrollment's code, and its id may since be someone else's."""
    for item in lost.enrollments:
        key = connection_key(change.trial.id, item.record.randomization)
        add_claims(change.tx, key, LOST, [id_key(item.receipt.participant, item.record.terms.times_freed)])


def own_codes(lost: LostReceipts) -> list[OwnCode]:
    records = (item.record for item in lost.enrollments)
    return [OwnCode(record.site, fold(code)) for record in records if (code := record.outcome.own_code)]


def _person(change: Change, lost: LostEnrollment) -> str:
    """Whoever had the receipt's id at the time."""
    return holder_of(change.tx, change.trial, id_key(lost.receipt.participant, lost.record.terms.times_freed))


def _key(change: Change, lost: LostEnrollment) -> str:
    return assignment_key(_person(change, lost), lost.record.randomization, lost.record.episode)


def _series(record: Record) -> str:
    return f"outside/{record.site}" if record.is_outside else f"site/{record.site}"


def _restore_additions(change: Change, record: Record) -> None:
    """Add the site or level that a receipt proves to have been added after the backup.

    An arm that was added becomes a closed one, so that its code keeps its meaning. That goes for every arm
    that was on offer, or the trial's arms would tell which this participant has.
    """
    trial = change.trial
    lost_arms = [
        FormerArm(code, name, record.randomization)
        for code, name in record.terms.arms.items()
        if code not in trial.arms
    ]
    if lost_arms:
        change.update(replace(trial, former_arms=(*trial.former_arms, *lost_arms)))
    if fold(record.site) not in (fold(site.code) for site in change.trial.design.sites):
        store_site(change, _site_as_it_was(change.trial, record))
    if not _counts_now(change, _period_of(change, record)):
        return
    for factor in change.trial.design.part(record.randomization).own_factors:
        level = record.stratum[factor.name]
        if fold(level) not in factor.by_folded_level:
            store_level(change, record.randomization, factor.name, level)


def _site_as_it_was(trial: Trial, record: Record) -> Site:
    """With those of its fixed levels and lacking arms that the restored design has."""
    settings = record.terms.site_settings or {}
    parts = trial.design.parts.values()
    factors = [factor for part in parts for factor in part.own_factors]
    levels = {}
    for name, level in settings.get("levels", {}).items():
        named = [factor for factor in factors if fold(factor.name) == fold(name)]
        if named and all(fold(level) in factor.by_folded_level for factor in named):
            levels[name] = level
    optional = {fold(arm.code) for part in parts for arm in part.arms if arm.optional}
    lacking = [arm for arm in settings.get("unavailable_arms", ()) if fold(arm) in optional]
    return Site(code=record.site, name=None, levels=levels, unavailable_arms=tuple(lacking))


def _period_of(change: Change, record: Record) -> StoredPeriod | None:
    """A record of format 1 names no period. It belongs to the first, unless it does not fit that."""
    stored = record.period(change.trial)
    if stored is None:
        return None
    design = change.trial.period_as_it_was(change.tx, stored).design
    same_factors = list(record.stratum) == [factor.name for factor in design.factors]
    return (
        stored if same_factors and (record.is_outside or record.outcome.arm in design.arms_by_code) else None
    )


def _counts_now(change: Change, period: StoredPeriod | None) -> bool:
    """Whether the live period still follows this one's rule, and so goes on with its counts."""
    return period is not None and period.same_since == change.trial.live(period.randomization).same_since


def _take_in_enrollment(change: Change, lost: LostEnrollment, is_newest: bool) -> Enrollment:
    """The sealed record and the old entry's hash are kept, so that a repeat gets the very same body."""
    tx = change.tx
    trial = change.trial
    record = lost.record.respelled(trial)
    receipt = lost.receipt
    own = assignments_of(tx, trial, _person(change, lost))
    superseded = not is_newest or _key(change, lost) in (other.key for other in own)
    free = (
        n
        for n in possible_numbers(receipt.number)
        if not tx.one(enrollments, trial=trial.id, number_key=fold(n))
    )
    number = next(free)
    given_as = None if number == receipt.number else receipt.number
    period = _period_of(change, record)

    event = EnrollmentRecovered(
        receipt=tx.keyring.signer.sign(receipt.text),
        participant=receipt.participant,
        number=number,
        site=record.site,
        stratum=record.stratum,
        outside=record.is_outside,
        outcome=record.outcome.commitment(receipt.number, record.blinding(trial)),
        same_as=record.terms.same_as.number if record.terms.same_as else None,
        **record.terms.as_logged(),
        period=period.name if period else None,
        superseded=superseded,
        given_as=given_as,
        times_freed=record.terms.times_freed,
    )
    entry = change.record(event)
    enrollment = Enrollment(
        seq=entry.seq,
        participant=receipt.participant,
        number=number,
        record=record,
        encrypted_record=receipt.record,
        entry_hash=receipt.entry,
        recovered=entry.hash,
        given_as=given_as,
        superseded=superseded,
        other_id=_person(change, lost),
    )
    # It takes no real list's slot, since a list of that name may be live again after a further restore.
    source = None
    if superseded:
        source = f"{SUPERSEDED}{entry.seq}"
    elif not record.is_outside:
        source = f"{RECOVERED}{entry.seq}"
    tx.insert(enrollments, [enrollment.as_row(trial, source)])
    if not superseded and event.opened_an_envelope and _counts_now(change, period):
        live = trial.period(record.randomization)
        who = slots.arrival(live.design, record.site, record.stratum, event.arms_offered)
        count_in(tx, live, SlotArm(record.outcome.arm, pseudo_arm=record.outcome.pseudo_arm), who)
    _follow_the_person(change, enrollment, own)
    return enrollment


def _follow_the_person(change: Change, enrollment: Enrollment, own: list[Enrollment]) -> None:
    """What was corrected of the person while this assignment was lost holds for it too."""
    if not own:
        return
    now = own[0].now
    since = {later.kind for later in own[0].history if later.recorded_at > enrollment.record.enrolled_at}
    reason = "As for the participant's other assignment."
    if "participant" in since and now.participant != enrollment.participant:
        record_correction(change, enrollment, "participant", reason, participant=now.participant)
    if "site" in since and own[0].site != enrollment.site:
        record_correction(change, enrollment, "site", reason, site=own[0].site)
    if "withdrawn" in since and "withdrawn" in now.flags:
        record_correction(change, enrollment, "withdrawn", reason)


def _take_in_kit(change: Change, lost: LostKit, stock: Stock) -> str:
    """Returns the enrollment's number."""
    enrollment = stored_enrollment(change, lost.record.enrollment)
    assert enrollment, "its receipt came with the kit's"
    note = change.tx.keyring.signer.sign(lost.receipt.text)
    entry = change.record(KitRecovered(**enrollment.named, receipt=note))
    history.append(change.tx, change.trial.id, enrollment.number, entry.seq, lost.record.as_correction(note))
    # The participant may have moved to a site that the backup lacks.
    site = next(
        (code for code in change.trial.design.sites_by_code if fold(code) == fold(lost.record.site)),
        enrollment.site,
    )
    stock.spend_recovered(
        site, [Kit(code, lost.record.arm) for code in lost.record.kits], entry.seq, enrollment.number
    )
    return enrollment.number
