"""What the pharmacist does with kits.

Entries hold counts and never codes: a shipment that tops one arm up would show which kits share an arm.
"""

import secrets
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.core.context import Call
from app.core.errors import Forbidden, InvalidRequest, NotFound, WrongState
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.text import first_repeat, fold, quoted
from app.core.validation import Count, InvalidField, Line40, Line100, Model, Reasoned
from app.kits.stock import DEPOT, Kit, Shelf, Stock
from app.kits.tables import Status
from app.proof.events.kits import KitsAdded, KitsMarked, KitsShipped, KitsViewed
from app.trials.trial import SEALED, Change, idempotent_in_trial, lock_trial

MAX_KITS = 200_000
MAX_AT_SITE = 10_000
ALPHABET = "23456789ABCDEFGHJKMNPQRSTUVWXYZ"  # nothing that a label's reader could take for something else

Codes = Annotated[list[Line40], Field(min_length=1, max_length=MAX_AT_SITE)]
Counts = Annotated[
    dict[Line100, Count], Field(min_length=1, description="How many of each arm, by its code.")
]


class NewKits(Model):
    counts: Counts


class Shipment(Model):
    """Either named kits, from the depot or another site, or a number of each arm from the depot."""

    site: Line40
    kits: Codes | None = None
    counts: Counts | None = None

    @model_validator(mode="after")
    def _one_or_the_other(self) -> Self:
        if (self.kits is None) == (self.counts is None):
            raise InvalidField("Give either `kits` or `counts`", code="needed", path=("kits",))
        return self


class Marking(Reasoned):
    kits: Codes
    status: Literal["damaged", "expired"]


@contextmanager
def handling_kits(call: Call, trial_id: str, *, at_depot: bool = False) -> Iterator[tuple[Change, Stock]]:
    with lock_trial(call, trial_id, Action.MANAGE_KITS) as change:
        change.trial.require(*SEALED)
        if not change.trial.design.has_kits:
            raise WrongState("This trial's design does not use kits.")
        if at_depot and change.permit.sites is not None:
            raise Forbidden("This needs a pharmacist of all sites.")
        stock = Stock(change.tx, change.trial)
        yield change, stock
        stock.save()


def _show_kits_again(change: Change, reply: Page[Kit]) -> None:
    if not all(change.permit.covers(kit.site or DEPOT) for kit in reply.items):
        raise Forbidden("This was done before, and your access no longer covers those kits.")
    change.record(KitsViewed())


idempotent_with_kits = idempotent_in_trial(Action.MANAGE_KITS, _show_kits_again)


def _by_arm(change: Change, counts: dict[str, int]) -> Counter[str]:
    found: Counter[str] = Counter()
    for name, count in counts.items():
        if (arm := change.trial.find_arm(name)) is None:
            raise InvalidRequest(f"The trial has no arm {quoted(name)}.", field="counts")
        found[arm.code] += count
    return found


def _reply(kits: Shelf, site: str, status: Status = "available") -> Page[Kit]:
    items = [Kit(code=code, arm=arm, site=site or None, status=status) for code, arm in sorted(kits.items())]
    return Page(items=items, next=None)


def require_room(count: int) -> None:
    if count > MAX_KITS:
        raise InvalidRequest(f"A trial can have {MAX_KITS:,} kits at most.")


def add_to_depot(change: Change, stock: Stock, kits: Shelf) -> Page[Kit]:
    stock.put(DEPOT, kits)
    change.record(KitsAdded(count=len(kits)))
    return _reply(kits, DEPOT)


@idempotent_with_kits
def generate(call: Call, trial_id: str, new: NewKits) -> Page[Kit]:
    with handling_kits(call, trial_id, at_depot=True) as (change, stock):
        wanted, taken = _by_arm(change, new.counts), {fold(kit.code) for kit in stock.everything()}
        require_room(len(taken) + wanted.total())
        kits: Shelf = {}
        for arm in wanted.elements():
            while fold(code := _random_code()) in taken:
                pass
            taken.add(fold(code))
            kits[code] = arm
        return add_to_depot(change, stock, kits)


def _random_code() -> str:
    text = "".join(secrets.choice(ALPHABET) for _ in range(7))
    return f"K{text[:3]}-{text[3:]}"


def _locate(change: Change, stock: Stock, codes: list[str]) -> dict[str, list[str]]:
    """The named kits by the shelf that they are on. Another site's kit looks like none at all."""
    if (twice := first_repeat(codes)) is not None:
        raise InvalidRequest(f"The kit {quoted(twice)} is named twice.", field="kits")
    known = {fold(kit.code): kit for kit in stock.available() if change.permit.covers(kit.site or DEPOT)}
    by_shelf = defaultdict(list)
    for code in codes:
        if (kit := known.get(fold(code))) is None:
            raise NotFound(f"No available kit at your sites has the code {quoted(code)}.", field="kits")
        by_shelf[kit.site or DEPOT].append(kit.code)
    return by_shelf


def _pick(change: Change, stock: Stock, counts: dict[str, int]) -> dict[str, list[str]]:
    picked = []
    for arm, count in _by_arm(change, counts).items():
        held = [code for code, its_arm in stock.shelf(DEPOT).items() if its_arm == arm]
        if len(held) < count:
            raise InvalidRequest(f"The depot holds only {len(held)} of the arm {arm}. Add kits to it first.")
        picked += secrets.SystemRandom().sample(held, count)
    return {DEPOT: picked}


@idempotent_with_kits
def ship(call: Call, trial_id: str, shipment: Shipment) -> Page[Kit]:
    with handling_kits(call, trial_id, at_depot=True) as (change, stock):
        site = change.trial.design.site(shipment.site)
        moved: Shelf = {}
        chosen = (
            _locate(change, stock, shipment.kits)
            if shipment.kits
            else _pick(change, stock, shipment.counts or {})
        )
        for source, codes in chosen.items():
            moved |= stock.take(source, codes)
        stock.put(site, moved)
        if len(stock.shelf(site)) > MAX_AT_SITE:
            raise InvalidRequest(f"A site can hold {MAX_AT_SITE:,} kits at most.")
        change.record(KitsShipped(site=site, count=len(moved)), " ".join(sorted(moved)), unblinds=True)
    return _reply(moved, site)


@idempotent_with_kits
def mark(call: Call, trial_id: str, marking: Marking) -> Page[Kit]:
    with handling_kits(call, trial_id) as (change, stock):
        located, marked = _locate(change, stock, marking.kits), []
        note = f"{marking.reason}\n{' '.join(marking.kits)}"
        entry = change.record(KitsMarked(status=marking.status, count=len(marking.kits)), note, unblinds=True)
        for site, codes in located.items():
            marked += _reply({code: stock.shelf(site)[code] for code in codes}, site, marking.status).items
            stock.spend(site, codes, marking.status, entry.seq)
    return Page(items=marked, next=None)
