"""Retiring a period's lists and sealing the next period, for an amendment, a leak or a recovery."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from app.core.errors import InvalidDesign
from app.design.changes import has_same_rule
from app.design.checks import MAX_SLOTS
from app.design.design import Design
from app.design.elements import Place
from app.proof.events.trials import Cause, ListRetired, ListSealed, PeriodSealed
from app.trials.trial import Change, StoredPeriod, TrialContext
from app.vault.periods import Period
from app.vault.positions import list_id, lists_of
from app.vault.sealing import Sealer, Segment, store_segments
from app.vault.tables import ListRow


@dataclass(frozen=True)
class Retired:
    """A period that has just ended."""

    stored: StoredPeriod
    design: Design
    rows: dict[str, ListRow]

    @property
    def list_count(self) -> int:
        return sum(1 for row in self.rows.values() if row["size"])

    def slots_left(self, place: Place) -> int:
        row = self.rows.get(place.name)
        return row["size"] - row["used"] if row else 0


def live_period(context: TrialContext, randomization: str) -> Retired:
    """What retiring a randomization's lists would end."""
    period = context.trial.period(randomization)
    return Retired(context.trial.live(randomization), period.design, lists_of(context.tx, period))


def retire_lists(change: Change, randomization: str) -> Retired:
    """End the live period. Its cause must be logged already, and `seal_period` must follow."""
    retired = live_period(change, randomization)
    for row in retired.rows.values():
        if row["size"]:
            change.record(ListRetired(list=list_id(row["place"], row["generation"])))
    ended = retired.stored._replace(last_design=change.trial.design_document)
    periods = tuple(ended if stored == retired.stored else stored for stored in change.trial.periods)
    change.update(replace(change.trial, periods=periods))
    return retired


def begin_period(change: Change, sealer: Sealer, cause: Cause, same_since: str | None = None) -> None:
    """Commit to a period's design and seed. Its lists must follow."""
    commitment = sealer.store_origin(change.tx)
    period = sealer.period
    design = period.design
    event = PeriodSealed(
        period=period.name,
        cause=cause,
        design=commitment.hex(),
        blinding=design.blinding,
        stratify_by_site=design.stratify_by_site,
        allocation=design.allocation,
        randomization=design.name,
        after=design.after.randomization if design.after else None,
    )
    entry = change.record(event)
    same_since = same_since or period.edition
    stored = StoredPeriod(
        period.edition, period.name, design.name, period.origin, cause, entry.time, same_since
    )
    change.update(replace(change.trial, periods=(*change.trial.periods, stored)))


def seal_period(
    change: Change, randomization: str, cause: Cause, before: Retired | None, chosen_seed: str | None = None
) -> None:
    """Seal a period of the design as it now stands, with a fresh seed and a new commitment."""
    design = change.trial.design.part(randomization)
    sealer = Sealer.for_new_period(change.tx, design, chosen_seed)
    same_since = None
    counts = None
    if before and has_same_rule(before.design, design):
        same_since = before.stored.same_since
        # Only a method with one list keeps counts.
        counts = next(iter(before.rows.values()))["balance"]
    begin_period(change, sealer, cause, same_since)

    segments = []
    for place in design.places():
        if design.slots_per_stratum is None:
            segments.append(sealer.empty(place))
            continue
        # Where the design stays, a list that was extended does not shrink.
        left = before.slots_left(place) if before and cause != "amendment" else 0
        segments.append(sealer.draw(place, max(design.slots_per_stratum, left)))
    add_segments(change, sealer.period, segments, counts)


def replace_lists(change: Change, cause: Cause) -> int:
    """Give every randomization a new period of the same design. Returns how many lists were retired."""
    count = 0
    for randomization in change.trial.design.randomization_names:
        retired = retire_lists(change, randomization)
        seal_period(change, randomization, cause, retired)
        count += retired.list_count
    return count


def live_slots(context: TrialContext, but: Collection[str] = ()) -> int:
    """The size of all live lists together, leaving out those of the randomizations `but`."""
    names = {stored.randomization for stored in context.trial.periods} - set(but)
    rows = (row for name in names for row in lists_of(context.tx, context.trial.period(name)).values())
    return sum(row["size"] for row in rows)


def require_room(slots: int) -> None:
    """Retired lists do not count, so a trial can be amended any number of times."""
    if slots > MAX_SLOTS:
        raise InvalidDesign(f"The lists would hold more than the limit of {MAX_SLOTS:,} slots in all.")


def seal_more(change: Change, randomization: str, places: Sequence[Place], slots: int) -> None:
    """Draw further slots for these places of the live period, starting a list where there is none."""
    require_room(live_slots(change) + slots * len(places))
    period = change.trial.period(randomization)
    rows = lists_of(change.tx, period)
    sealer = Sealer.for_period(change.tx, period)
    add_segments(change, period, [sealer.draw(place, slots, rows.get(place.name)) for place in places])


def seal_missing_lists(change: Change) -> None:
    """Start the lists that an added site or level needs."""
    for randomization in change.trial.design.randomization_names:
        period = change.trial.period(randomization)
        rows = lists_of(change.tx, period)
        places = [place for place in period.design.places() if place.name not in rows]
        if not places:
            continue
        if period.design.slots_per_stratum is None:
            sealer = Sealer.for_period(change.tx, period)
            add_segments(change, period, [sealer.empty(place) for place in places])
        else:
            seal_more(change, randomization, places, period.design.slots_per_stratum)


def add_segments(
    change: Change, period: Period, segments: Sequence[Segment], counts: bytes | None = None
) -> None:
    """Store sealed segments, and log the head of each that has any slots."""
    store_segments(change.tx, period, segments, counts)
    for segment in segments:
        if segment.slots == 0:
            continue
        event = ListSealed(
            list=segment.list_id,
            site=segment.place.site,
            stratum=segment.place.stratum,
            head=segment.head.hex(),
            generation=segment.generation,
            period=period.name,
        )
        change.record(event)
