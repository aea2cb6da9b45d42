"""Recovers a trial after a restore, so that no envelope is opened and no number given a second time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from app.audit.log import Log, lost_checkpoint, trial_logs
from app.core.errors import UnusableInput, WrongState
from app.core.permissions import HOST_PERMIT
from app.core.text import fold, quoted
from app.design.design import Site
from app.enrollment.records import Enrollment, Record
from app.enrollment.tables import aliases, enrollments
from app.enrollment.tallies import Tallies
from app.kits.stock import Stock
from app.proof.events import trial_log
from app.proof.events.enrollments import EnrollmentRecovered
from app.proof.events.logs import LogRecovered
from app.proof.events.trials import LevelAdded, ListRetired, SiteAdded, TrialPaused
from app.proof.signing import BadProof
from app.proof.statements import Checkpoint, Receipt
from app.proof.verifier import Statement
from app.storage.store import Store
from app.trials.amendments import amend_design, with_level
from app.trials.imports import discard_upload
from app.trials.sealing import add_segments
from app.trials.trial import RUNNING, Change, State, load_trial
from app.vault.counts import count_in
from app.vault.positions import list_id, live_lists
from app.vault.sealing import Sealer, Segment


@dataclass(frozen=True)
class Evidence:
    """What survived outside the database. Notes are keyed by their file's name."""

    receipts: Mapping[str, str] = field(default_factory=dict)
    checkpoints: Mapping[str, str] = field(default_factory=dict)
    skip_numbers: int = 0


@dataclass
class Recovered:
    recovered: list[str] = field(default_factory=list)
    entries_lost: int = 0
    numbers_skipped: int = 0
    lists_retired: int = 0
    state: str = ""


@dataclass(frozen=True)
class _Lost:
    note: str
    receipt: Receipt
    record: Record


def recover(store: Store, trial_id: str, evidence: Evidence, reason: str) -> Recovered:
    """All or nothing. Receipts that turn up later are taken in by running it again."""
    name, done = trial_log(trial_id), Recovered()
    with store.write() as tx:
        if name not in trial_logs(tx) and store.checkpoints.kept(name):
            raise WrongState(
                "The backup is older than the trial itself, so its key and lists are gone. Restore a later "
                f"backup, or start a trial with another id and remove {store.checkpoints.path(name)}."
            )
        log = Log(tx, name, recovering=True)
        change = Change(tx, load_trial(tx, trial_id), HOST_PERMIT, log)
        lost = _lost_enrollments(change, evidence.receipts)
        given = [_open(change, Checkpoint, file, note) for file, note in evidence.checkpoints.items()]
        kept = store.checkpoints.kept(name)
        abandoned = lost_checkpoint(tx, log.head, kept, log.abandoned) or lost_checkpoint(tx, log.head, given)
        # A lost enrollment from a list that is still live proves a restore that no checkpoint saw.
        generation = change.trial.generation
        if not abandoned and any(each.record.generation >= generation for each in lost):
            abandoned = log.head
        if not (abandoned or lost):
            raise WrongState(
                "The log is not behind any checkpoint or receipt, so there is nothing to recover."
            )
        if abandoned:
            generation = _abandon(store, change, abandoned, given, reason, done)
        for each in lost:
            _take_in(change, each)
            done.recovered.append(each.receipt.number)
        # Any lost entry that no receipt accounts for may have been an enrollment, at any site.
        done.numbers_skipped = max(done.entries_lost - len(lost), 0) + evidence.skip_numbers
        skipped = change.trial.skipped + done.numbers_skipped
        change.update(replace(change.trial, generation=generation, skipped=skipped))
        _count(change, lost)
        _seal_afresh(change, done, retire=bool(abandoned))
        done.state = change.trial.state
        log.save()
    return done


def _open(change: Change, kind: type[Statement], file: str, note: str) -> Statement:
    try:
        statement = kind.parse(change.tx.keyring.signer.verifier_key.open(note))
    except BadProof as error:
        raise UnusableInput(f"{file} cannot be used: {error}.") from None
    if statement.log != change.log.name:
        raise UnusableInput(f"{file} belongs to the log {quoted(statement.log)}.")
    return statement


def _lost_enrollments(change: Change, receipts: Mapping[str, str]) -> list[_Lost]:
    tx, trial, found = change.tx, change.trial, {}
    claimed: dict[tuple[str, str], Receipt] = {}
    for file, note in receipts.items():
        receipt = _open(change, Receipt, file, note)
        if trial.state is State.DRAFT:
            raise UnusableInput("The backup is from before sealing, so it cannot take enrollments in.")
        keys = {"participant_key": fold(receipt.participant), "number_key": fold(receipt.number)}
        rows = [
            row
            for key, text in keys.items()
            for row in tx.find(enrollments, lock=False, trial=trial.id, **{key: text})
        ]
        if any(row["entry_hash"] == receipt.entry for row in rows):
            continue
        corrected = tx.one(aliases, trial=trial.id, participant_key=keys["participant_key"])
        if rows or corrected or any(claimed.setdefault(key, receipt) != receipt for key in keys.items()):
            raise UnusableInput(
                f"{file}: its participant or number has another assignment now. Leave it out, and have the "
                "investigator record that one as randomized in error."
            )
        found[receipt] = _Lost(note, receipt, Record.decrypt(tx, trial.id, receipt.number, receipt.record))
    return sorted(found.values(), key=lambda each: (each.record.enrolled_at, each.receipt.number))


def _abandon(
    store: Store, change: Change, abandoned: Checkpoint, given: list[Checkpoint], reason: str, done: Recovered
) -> int:
    """Logs the recovery, and returns a generation that no lost history has used."""
    head, trial = change.log.head, change.trial
    histories = store.checkpoints.abandon(abandoned)
    sizes = [each.size for each in histories[trial.generation : -1]] + [
        max(c.size for c in (abandoned, *given))
    ]
    # Where the log has forked, nothing says how early the two parted.
    done.entries_lost = sum(
        size - head.size if size > head.size else size * (abandoned != head) for size in sizes
    )
    change.log.abandoned = abandoned.hash
    change.record(LogRecovered(checkpoint=store.keyring.signer.sign(abandoned.text)), reason)
    if trial.state is State.OPEN:
        # A pause, an amendment or a revocation may have been lost too. The statistician looks, then resumes.
        change.update(replace(trial, state=State.PAUSED))
        change.record(TrialPaused())
    if trial.state is State.DRAFT:
        discard_upload(change)
    return max(trial.generation + 1, len(histories))


def _take_in(change: Change, lost: _Lost) -> None:
    """The sealed record and the old entry's hash are kept, so a repeat gets the very same body."""
    record, receipt = lost.record, lost.receipt
    _restore_amendments(change, record)
    trial = change.trial
    event = EnrollmentRecovered(
        receipt=lost.note,
        participant=receipt.participant,
        number=receipt.number,
        site=record.site,
        stratum=record.stratum,
        outside=record.is_outside,
        outcome=record.outcome.commitment(trial, receipt.number),
    )
    entry = change.record(event)
    enrollment = Enrollment(
        entry.seq, receipt.participant, receipt.number, record, receipt.record, receipt.entry, entry.hash
    )
    source = (
        None
        if record.is_outside
        else list_id(trial.design.place(record.site, record.stratum).name, record.generation)
    )
    change.tx.insert(enrollments, [enrollment.as_row(trial, source)])


def _restore_amendments(change: Change, record: Record) -> None:
    """The receipt proves a site or level that was added after the backup."""
    design = change.trial.design
    if fold(record.site) not in (fold(site.code) for site in design.sites):
        amend_design(change, sites=(*design.sites, Site(code=record.site)))
        change.record(SiteAdded(site=record.site))
    for factor in design.factors:
        if fold(level := record.stratum[factor.name]) not in factor.by_folded_level:
            amend_design(change, factors=with_level(change.trial.design, factor.name, level))
            change.record(LevelAdded(factor=factor.name, level=level))


def _count(change: Change, lost: list[_Lost]) -> None:
    tx, trial, design = change.tx, change.trial, change.trial.design
    tallies, stock = Tallies(tx, trial), Stock(tx, trial)
    tallies.forget_caps()
    shelved = {kit.code: kit.site or "" for kit in stock.available()} if design.kits else {}
    for each in lost:
        record, number = each.record, each.receipt.number
        name = f"{'outside' if record.is_outside else 'site'}/{record.site}"
        tallies.add(name)
        if (kit := record.outcome.kit) in shelved:
            seq = tx.find(enrollments, trial=trial.id, number_key=fold(number))[0]["seq"]
            stock.spend(shelved[kit], [kit], "dispensed", seq, number)
        if not record.is_outside:
            count_in(tx, design, record.outcome.arm, record.site, record.stratum)
    for each in lost:
        name = f"{'outside' if each.record.is_outside else 'site'}/{each.record.site}"
        ordinal = int(re.findall(r"\d+", each.receipt.number)[-1])
        tallies.add(name, max(ordinal - trial.skipped - tallies.count(name), 0))
    tallies.save()
    stock.save()


def _seal_afresh(change: Change, done: Recovered, *, retire: bool) -> None:
    """Without every receipt, any list's next slots may have been seen, so all lists are retired."""
    trial, rows, segments = change.trial, live_lists(change.tx, change.trial.id), []
    if trial.state not in RUNNING:
        return
    slots = trial.design.slots_per_stratum
    sealer = Sealer.for_period(change.tx, trial.period)
    for place in trial.design.places():
        row = rows.get(place.name)
        if row and not retire:
            continue
        if row and row["size"]:
            change.record(ListRetired(list=list_id(place.name, row["generation"])))
            done.lists_retired += 1
        if slots is None:
            segments.append(Segment(place, trial.generation))
        else:
            left = row["size"] - row["used"] if row else 0
            segments.append(sealer.draw(place, max(slots, left), generation=trial.generation))
    add_segments(change, segments)
