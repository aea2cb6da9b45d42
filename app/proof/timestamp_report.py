"""What a log's timestamps prove: by when each list was fixed, and how long enrollments went unstamped."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from app.core.clock import timestamp
from app.core.text import counted, listed, quoted
from app.proof.periods import Segment
from app.proof.replay import LogReplay
from app.proof.timestamps import Timestamps, time_of

# Clocks may differ by so much before the report speaks of it.
CLOCK_TOLERANCE = timedelta(minutes=5)
# Stamps are hourly, so a longer wait than this was an outage or a rewriting.
LONGEST_USUAL_WAIT = timedelta(hours=2)
TWO_CAUSES = (
    "Either the authority was not asked in time, or these entries were rewritten, and so cannot show "
    "their old stamps."
)


@dataclass(frozen=True)
class Fixing:
    """Of one list, or of one extension of it."""

    list: str
    entry: int
    fixed_by: str | None
    first_enrollment: str | None
    before_first_enrollment: bool


@dataclass
class TimestampReport:
    stamps: int
    lists: list[Fixing]
    longest_unstamped_seconds: int | None
    enrollments_never_stamped: int


@dataclass
class Sentences:
    proved: list[str] = field(default_factory=list)
    not_proved: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def measure(stamps: Timestamps, trial: LogReplay, end: str) -> TimestampReport:
    """`end` is the time of the log's last entry, until which an enrollment with no stamp has waited."""
    waits = [] if stamps.longest_wait is None else [stamps.longest_wait]
    if stamps.unstamped:
        waits.append(max(time_of(end).timestamp() - min(stamps.unstamped), 0))
    return TimestampReport(
        stamps=len(stamps.stamps),
        lists=[
            _fixing(stamps, name, part) for name, sealed in trial.lists.items() for part in sealed.segments
        ],
        longest_unstamped_seconds=round(max(waits)) if waits else None,
        enrollments_never_stamped=len(stamps.unstamped),
    )


def _fixing(stamps: Timestamps, name: str, segment: Segment) -> Fixing:
    stamp = stamps.first_covering(segment.seq)
    first = segment.first_opened
    is_before = stamp is not None
    if stamp and first:
        # The log's times are the key holder's word, so the stamped entries must lack the enrollment too.
        # Where the stamp itself is logged first, the chain shows the order, and the clocks may differ.
        slack = CLOCK_TOLERANCE if stamp.seq < first.seq else timedelta()
        is_before = stamp.size < first.seq and stamp.time <= time_of(first.time) + slack
    return Fixing(
        name, segment.seq, timestamp(stamp.time) if stamp else None, first.time if first else None, is_before
    )


def in_words(found: TimestampReport, stamps: Timestamps, has_ended: bool) -> Sentences:
    said = Sentences()
    if not found.stamps:
        said.warnings.append(
            "NO TIMESTAMP: nothing shows that this log existed before today. A log that the key holder "
            "rewrote from its start cannot show its old stamps, and looks like this."
        )
        return said
    said.proved.append(
        f"The log has {counted(found.stamps, 'timestamp')} under your root. The first shows that its first "
        f"{stamps.stamps[0].size:,} entries existed by {_to_the_second(stamps.stamps[0].time)}."
    )
    _on_the_lists(said, found.lists)
    _on_the_waits(said, found, stamps, has_ended)
    said.warnings += _on_the_clock(stamps)
    said.not_proved += [
        "That there were no rival lists: a stamp shows that a list existed, not that it was the only one.",
        "When the enrollments really took place. Hold these times against the sites' own records: an entry "
        "that was rewritten can be covered only by stamps from after the rewriting.",
    ]
    return said


def _on_the_lists(said: Sentences, lists: list[Fixing]) -> None:
    together: dict[tuple[str | None, bool], list[Fixing]] = defaultdict(list)
    for fixing in lists:
        together[fixing.fixed_by, fixing.before_first_enrollment].append(fixing)
    for (fixed_by, is_before), alike in together.items():
        names = listed(quoted(fixing.list) for fixing in alike)
        which = f"envelopes that were sealed for {names} from entry {alike[0].entry}"
        firsts = [fixing.first_enrollment for fixing in alike if fixing.first_enrollment]
        first = time_of(min(firsts)) if firsts else None
        if fixed_by is None:
            (said.warnings if first else said.not_proved).append(f"NO TIMESTAMP covers the {which}.")
            continue
        by_when = f"The {which} were fixed by {_to_the_second(time_of(fixed_by))}"
        if not first:
            said.proved.append(f"{by_when}, and none is opened yet.")
        elif is_before:
            said.proved.append(f"{by_when}, before their first enrollment at {_to_the_second(first)}.")
        else:
            gap = _duration((time_of(fixed_by) - first).total_seconds())
            said.warnings.append(
                f"LATE TIMESTAMP: {by_when}, which is NOT before their first enrollment at "
                f"{_to_the_second(first)}, but {gap} after it. {TWO_CAUSES}"
            )


def _on_the_waits(said: Sentences, found: TimestampReport, stamps: Timestamps, has_ended: bool) -> None:
    if (longest := found.longest_unstamped_seconds) is None:
        return
    wait = "The longest time that any enrollment went unstamped is"
    if found.enrollments_never_stamped:
        since = _to_the_second(datetime.fromtimestamp(min(stamps.unstamped), UTC))
        how_many = counted(found.enrollments_never_stamped, "enrollment")
        said.not_proved.append(
            f"By when the log's end existed: no stamp covers {how_many}, from {since} on. "
            f"{wait} at least {_duration(longest)}."
        )
        if has_ended:
            said.warnings.append(f"NO TIMESTAMP covers {how_many}, though the trial has closed. {TWO_CAUSES}")
    else:
        said.proved.append(f"{wait} {_duration(longest)}. Until its stamp, it could have been rewritten.")
    if longest > LONGEST_USUAL_WAIT.total_seconds():
        said.warnings.append(f"LONG GAP: an enrollment went unstamped for {_duration(longest)}. {TWO_CAUSES}")


def _on_the_clock(stamps: Timestamps) -> Iterator[str]:
    causes = "Either the service's clock was wrong, or the log was rewritten with other times."
    if off := [stamp.seq for stamp in stamps.stamps if abs(stamp.time - stamp.logged_at) > CLOCK_TOLERANCE]:
        where = f"{'entries' if off[1:] else 'entry'} {listed(off)}"
        yield f"WRONG TIMES: at {where}, the log's time is not the authority's. {causes}"
    if stamps.furthest_ahead > CLOCK_TOLERANCE.total_seconds():
        ahead = _duration(stamps.furthest_ahead)
        yield f"WRONG TIMES: an enrollment is dated {ahead} after a stamp that covers it. {causes}"


def _duration(seconds: float) -> str:
    for unit, size in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}s"
    return counted(max(round(seconds), 0), "second")


def _to_the_second(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
