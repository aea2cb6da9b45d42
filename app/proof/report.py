"""Says in plain words what a verification proved, and what it did not."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from app.core.text import counted, listed, quoted
from app.proof.events import SERVICE_LOG
from app.proof.replay import LogReplay
from app.proof.timestamp_report import TimestampReport, in_words, measure
from app.proof.timestamps import issuers_of
from app.proof.verifier import Verification

if TYPE_CHECKING:
    from app.proof.release import ReleaseCheck


@dataclass
class Report:
    log: str
    entries: int
    enrollments: int
    proved: list[str] = field(default_factory=list)
    not_proved: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # what may mean that the log was rewritten
    timestamps: TimestampReport | None = None


def report(done: Verification, release: "ReleaseCheck | None" = None) -> Report:
    out = Report(done.head.log, done.head.size, done.allocation.enrolled)
    _on_the_log(out, done)
    if done.allocation.sealed is not None:
        _on_the_lists(out, done.allocation)
        _on_amendments(out, done.allocation)
        _on_timestamps(out, done)
        _on_fixing_beforehand(out, done)
        _on_the_release(out, release)
    elif done.head.log != SERVICE_LOG:
        out.notices.append("The trial is not sealed yet.")
    _on_recovery(out, done)
    return out


def _on_the_log(out: Report, done: Verification) -> None:
    out.proved.append(
        f"The log is one unbroken chain of {counted(out.entries, 'entry', 'entries')}, signed by {done.key}."
    )
    if done.kept.key is None:
        out.not_proved.append(
            "Who signed it: the key came from the file itself. Give the key that you kept, with --key."
        )
    if (held := len(done.checkpoints) - len(done.abandoned)) or done.receipts:
        out.proved.append(
            f"The log accounts for what you kept: {counted(held, 'checkpoint')} and "
            f"{counted(len(done.receipts), 'receipt')}."
        )
        out.not_proved.append("That nothing was rewritten or cut off after the newest thing that you kept.")
    elif done.timestamps and done.timestamps.stamps:
        out.not_proved.append("That nothing was rewritten or cut off after the newest timestamp.")
    else:
        out.not_proved.append(
            "That the holder of the signing key has not rewritten the log or cut it short. "
            "Give what you kept earlier, with --checkpoint or --receipt."
        )
    if done.notes_read:
        out.proved.append(f"The text of {counted(done.notes_read, 'note')} is what was logged.")
    redacted = done.allocation.redacted
    for why, entries in (
        ("redacted", done.unread_notes.keys() & redacted),
        ("withheld", done.unread_notes.keys() - redacted),
    ):
        if entries:
            out.notices.append(f"Notes are {why} at these entries: {listed(sorted(entries))}.")
    if done.unknown_events:
        names = listed(map(quoted, done.unknown_events))
        out.notices.append(f"Events that this verifier does not know were only chain-checked: {names}.")


def _on_the_lists(out: Report, trial: LogReplay) -> None:
    within = ", within a randomization and episode," if trial.people.has_further_assignments else ""
    out.proved += [
        f"Each stratum has one live list ({counted(len(trial.lists), 'list')} sealed).",
        f"Each enrollment ({trial.enrolled:,} in all) opened the next envelope of its own stratum's list: "
        "none was skipped, reused or swapped.",
        f"No participant{within} and no number occurs twice.",
    ]
    if trial.people.has_further_assignments:
        out.proved.append("Each later episode or stage came after the assignment that it needs.")
    for participant, number in trial.people.enrolled_again:
        out.notices.append(
            f"FREED ID: {quoted(participant)} was corrected away, freed, and enrolled again as "
            f"{quoted(number)}. "
            "Check in the site's records that these are two people."
        )
    if trial.joined:
        out.notices.append(
            f"{counted(trial.joined, 'member')} of groups took another's arm, with no envelope."
        )
    if trial.outside:
        out.not_proved.append(
            f"Anything about {counted(len(trial.outside), 'assignment')} made outside the service, with no "
            f"envelope: {listed(map(quoted, trial.outside))}."
        )
    if trial.sealed and trial.sealed.mode != "live":
        out.notices.append("This is a test-mode trial. Its seed may be known: it is not for real patients.")
    first = trial.first_enrollment
    late = [
        f"entry {segment.seq} (list {quoted(name)})"
        for name, sealed in trial.lists.items()
        for segment in sealed.segments
        if first and segment.seq > first
    ]
    if late:
        out.notices.append(
            f"{counted(len(late), 'segment')} sealed after the first enrollment: {listed(late)}."
        )


def _on_amendments(out: Report, trial: LogReplay) -> None:
    for act, event in trial.amendments:
        out.notices.append(f"AMENDMENT at {act}: {event.sentence()}")
    retired: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for name, sealed in trial.lists.items():
        if act_of_retiring := sealed.retired:
            together = (sealed.period.name, act_of_retiring.time[:10], act_of_retiring.actor)
            retired[together].append(quoted(name))
    for (_, date, actor), names in retired.items():
        out.notices.append(f"Lists retired on {date}, by {actor}: {', '.join(names)}.")
    if retired:
        out.not_proved.append(
            "Why lists were retired, which is the one way not to open the next envelope. Read each reason."
        )


def _on_timestamps(out: Report, done: Verification) -> None:
    if done.unchecked_stamps:
        out.not_proved.append(
            f"What the log's {counted(done.unchecked_stamps, 'timestamp')} would show. "
            f"Give the root certificate of {issuers_of(done.first_token)}, with --timestamp-root."
        )
    if done.timestamps:
        out.timestamps = measure(done.timestamps, done.allocation, done.last_time)
        said = in_words(out.timestamps, done.timestamps, done.allocation.has_ended)
        out.proved += said.proved
        out.not_proved += said.not_proved
        out.warnings += said.warnings


def _on_fixing_beforehand(out: Report, done: Verification) -> None:
    trial = done.allocation
    first = trial.first_enrollment or out.entries + 1
    sizes = [c.size for name, c in done.checkpoints.items() if name not in done.abandoned]
    early = max((size for size in sizes if size < first), default=0)
    segments = [segment for sealed in trial.lists.values() for segment in sealed.segments]
    covered = [segment for segment in segments if segment.seq <= early]
    if (
        out.timestamps
        and all(fixing.before_first_enrollment for fixing in out.timestamps.lists)
        and not covered
    ):
        return  # The stamps have proved it.
    if not covered:
        out.not_proved.append(
            "That the lists were fixed beforehand. Give a checkpoint kept between sealing and the first "
            "enrollment, with --checkpoint."
        )
        return
    fixed = sum(segment.opened for segment in covered)
    out.proved.append(
        f"The envelopes of {counted(fixed, 'enrollment')} were fixed beforehand, provided that you have held "
        f"the checkpoint of {early} entries since before the first enrollment."
    )
    if fixed < trial.enrolled:
        out.not_proved.append(
            f"That the envelopes of {counted(trial.enrolled - fixed, 'enrollment')} were fixed before the "
            "trial began: they were sealed after that checkpoint."
        )


def _on_the_release(out: Report, release: "ReleaseCheck | None") -> None:
    if release is None:
        out.not_proved.append(
            "That the lists follow the design, and that each participant was given what their envelope held. "
            "The log shows no arm: give the release, with --release."
        )
        return
    slots = counted(release.slots, "slot")
    designs = [period.design for period in release.periods.values()]
    if any(design.allocation == "imported" for design in designs):
        out.proved.append(f"The release opens the design and all {slots} that were sealed.")
        out.not_proved.append("That the lists are random: they were imported, so there is no seed to replay.")
    else:
        out.proved.append(f"The lists follow the design: its seed gives all {slots} that were sealed.")
    if len(designs) > 1:
        out.proved.append(
            f"Each of the {len(designs)} periods is opened, and checked against its own design."
        )
    replayed = ", and each minimization decision replays" if any(d.has_one_list for d in designs) else ""
    out.proved.append(f"Each participant with an envelope was given what it held{replayed}.")
    if any(design.has_optional_arms for design in designs):
        out.proved.append("Each draw was among all the arms that its site had and its call did not exclude.")
    if any(design.same_arm_groups for design in designs):
        out.proved.append("Each member of a group was given the arm of its first.")
    if release.has_kits:
        out.not_proved.append("That each kit held its arm's treatment. Compare the pharmacist's kit list.")
    if release.codes_given_again:
        numbers = listed(map(quoted, release.codes_given_again))
        out.notices.append(
            f"The codes of these recovered enrollments had been given again meanwhile: {numbers}."
        )


def _on_recovery(out: Report, done: Verification) -> None:
    trial = done.allocation
    for seq, abandoned in trial.recoveries.items():
        out.notices.append(
            f"RECOVERY at entry {seq}: the log was restored from a backup, and a history of "
            f"{abandoned.size} entries was abandoned."
        )
    if done.abandoned:
        out.not_proved.append(
            f"What became of the history that these checkpoints cover: {listed(done.abandoned)}. A recovery "
            "abandoned it. Ask the operator for the incident's record, and the sites for their receipts."
        )
    if superseded := [quoted(event.number) for event in trial.recovered.values() if event.superseded]:
        out.notices.append(f"These were lost, and their participants enrolled again: {listed(superseded)}.")
    if twice := [quoted(event.given_as) for event in trial.recovered.values() if event.given_as]:
        out.notices.append(f"These numbers were given again after a restore: {listed(twice)}.")
    if trial.recovered:
        numbers = listed(sorted(quoted(receipt.number) for receipt in trial.recovered))
        out.not_proved.append(
            f"That enrollments recovered from receipts opened the next envelope: {numbers}."
        )
