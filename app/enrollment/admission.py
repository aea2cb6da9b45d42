"""Every check of an enrollment. None of them changes anything, and none depends on the next arm."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from app.core.errors import (
    CapReached,
    InvalidParticipant,
    InvalidRequest,
    NotEligible,
    PrerequisiteNotMet,
    Refusal,
    SiteInactive,
    StratumExhausted,
    TrialNotOpen,
)
from app.core.text import fold, listed, quoted
from app.design.design import Design, Part
from app.design.elements import Place, Stratum
from app.design.gates import matches
from app.enrollment.models import EnrollmentRequest, Participant
from app.enrollment.prerequisites import known_levels, require_turn, why_no_further
from app.enrollment.records import FirstMember, Outcome, Record, Terms
from app.enrollment.repeats import KnownPeople
from app.enrollment.stored import Enrollment
from app.enrollment.tallies import Tallies
from app.kits.reserve import require_reserve
from app.kits.stock import Stock
from app.proof.events.base import Appended
from app.proof.statements import History
from app.storage.transaction import Transaction
from app.trials.trial import State, Trial
from app.vault.positions import Positions


class Admitted(NamedTuple):
    """A new assignment, with the site and stratum as the design spells them."""

    participant: str
    person: str
    site: str
    stratum: Stratum
    part: Part
    terms: Terms
    first_member: Enrollment | None = None

    def as_logged(self, number: str, outcome: Outcome) -> dict[str, Any]:
        """The fields that every event of a new enrollment has."""
        return self.terms.as_logged() | {
            "participant": self.participant,
            "number": number,
            "site": self.site,
            "stratum": self.stratum,
            "outcome": outcome.commitment(number, self.part.blinding),
        }

    def record(self, trial: Trial, entry: Appended, slot: int, outcome: Outcome, history: History) -> Record:
        return Record(
            site=self.site,
            stratum=self.stratum,
            enrolled_at=entry.time,
            generation=trial.generation,
            slot=slot,
            outcome=outcome,
            edition=trial.live(self.part.name).edition,
            terms=self.terms,
            history=history,
            seq=entry.seq,
        )


class Admission:
    def __init__(self, tx: Transaction, trial: Trial, requests: Sequence[Participant]) -> None:
        self.trial = trial
        self._tx = tx
        self.tallies = Tallies(tx, trial)
        self.stock = Stock(tx, trial)
        self.people = KnownPeople(tx, trial, requests)
        self._now = tx.now()
        self._positions: dict[str, Positions] = {}
        self._known_terms: dict[object, Terms] = {}

    def positions(self, randomization: str) -> Positions:
        if randomization not in self._positions:
            self._positions[randomization] = Positions(self._tx, self.trial.period(randomization))
        return self._positions[randomization]

    def save_positions(self) -> None:
        for positions in self._positions.values():
            positions.save()

    def read_ahead(self, requests: Iterable[Participant]) -> None:
        """One query for the batch's positions and one for its counts. It changes no answer."""
        if not self.trial.is_sealed:
            return
        sites = []
        places = defaultdict(list)
        asked = {(call.randomization, call.site, tuple((call.stratum or {}).items())) for call in requests}
        for randomization, site, levels in asked:
            with suppress(Refusal):
                part = self.trial.design.part(randomization)
                sites.append(code := part.site(site))
                places[part.name].append(
                    part.place(code, part.stratum(dict(levels), part.fixed_levels(code)))
                )
        for name, its_places in places.items():
            self.positions(name).read_ahead(its_places)
        self.tallies.read_ahead(f"site/{site}" for site in sites)

    def examine(self, request: EnrollmentRequest) -> Enrollment | Admitted:
        """The earlier enrollment that this call repeats, or the new assignment. Otherwise it refuses."""
        if earlier := self.people.repeated_by(request):
            return earlier
        trial = self.trial
        if trial.state is not State.OPEN:
            raise TrialNotOpen(f"The trial is {trial.state}.")
        part = trial.design.part(request.randomization)
        site = part.site(request.site)
        own = self.people.assignments(request.participant)
        if why_not := why_no_further(own):
            raise PrerequisiteNotMet(why_not)
        require_turn(part, request.episode, own, self._now)
        stratum = part.stratum(request.stratum or {}, known_levels(part, site, own))
        if site in trial.inactive_sites:
            raise SiteInactive(f"The site {site} is deactivated.")
        if not own:
            check_id(trial.design, request.participant)
        if part.eligibility or request.eligibility:
            _check_eligibility(part, request.eligibility or {})
        terms = self._terms(part, site, request)
        first_member = (
            self._first_member(part, part.place(site, stratum), request, terms) if request.same_as else None
        )
        if first_member:
            terms = replace(terms, same_as=FirstMember(first_member.participant, first_member.number))
        for cap in part.caps:
            if cap.applies(site, stratum) and self.tallies.under(part.name, cap) >= cap.limit:
                raise CapReached(f"The cap on {cap.scope} is reached.")
        if not first_member and self.positions(part.name).is_exhausted(part.place(site, stratum)):
            raise StratumExhausted("The list for this site and stratum is used up.")
        if part.kits:
            require_reserve(self.stock.shelf(site), part, terms.arms)
        person = self.people.person(request.participant)
        return Admitted(request.participant, person, site, stratum, part, terms, first_member)

    def _terms(self, part: Part, site: str, request: EnrollmentRequest) -> Terms:
        """Calls that agree in all that their terms depend on share them."""
        times_freed = self.trial.times_freed(request.participant)
        alike = (part.name, site, request.episode, times_freed, *(request.excluded_arms or ()))
        if alike not in self._known_terms:
            self._known_terms[alike] = self._new_terms(part, site, request)
        return self._known_terms[alike]

    def _new_terms(self, part: Part, site: str, request: EnrollmentRequest) -> Terms:
        excluded = sorted({self._excludable(part, name) for name in request.excluded_arms or ()})
        offered = part.arms_on_offer(site, excluded)
        if len(offered) < 2:
            raise NotEligible(
                (
                    "Fewer than two arms are on offer, without those that the site lacks and those that "
                    "are excluded."
                ),
                field="excluded_arms",
            )
        criteria = [criterion.name for criterion in part.eligibility]
        terms = replace(terms_of(self.trial, part, request, offered), criteria=criteria)
        return replace(terms, excluded=tuple(excluded)) if part.has_optional_arms or excluded else terms

    def _excludable(self, part: Part, name: str) -> str:
        """An arm's code. A closed one may be named too, so that an EDC's form outlives an amendment."""
        arm = self.trial.find_arm(name, part.name)
        if arm is None or (arm.code in part.arms_by_code and not arm.optional):
            optional = listed(arm.code for arm in part.arms if arm.optional)
            known = f"Those are: {optional}." if optional else "This randomization has none."
            raise InvalidRequest(f"{quoted(name)} is not an optional arm. {known}", field="excluded_arms")
        return arm.code

    def _first_member(self, part: Part, place: Place, request: EnrollmentRequest, terms: Terms) -> Enrollment:
        """The assignment whose arm a group's member is to get. No refusal depends on which arm that is."""
        if not part.same_arm_groups:
            raise InvalidRequest("This trial gives nobody another's arm.", field="same_as")
        self.people.require_present_id(request.same_as or "", "same_as")
        first = self.people.assignment(request.same_as or "", part.name, request.episode)
        if first is None or fold(first.site) != fold(request.site):
            raise PrerequisiteNotMet(
                (
                    f"{quoted(request.same_as)} has no such assignment at this site. "
                    "Enroll the group's first member first."
                ),
                field="same_as",
            )
        record = first.record
        if not first.arm_code:
            raise PrerequisiteNotMet(
                "The group's first member was assigned outside the service, with no arm.", field="same_as"
            )
        on_offer = terms.arms.keys() & part.rule(place).arms
        if any(
            code not in on_offer or record.means_otherwise(self.trial, code)
            for code in self._drawn_among(first)
        ):
            raise NotEligible(
                "Not every arm that was on offer to the group's first member is on offer now.",
                field="same_as",
            )
        return first

    def _drawn_among(self, first: Enrollment) -> set[str]:
        record = first.record
        if record.is_outside:
            return {first.arm_code}  # There was no draw.
        possible = set(record.possible_arms(self._tx, self.trial))
        design = record.design(self._tx, self.trial)
        if design and record.period(self.trial):
            possible.intersection_update(design.rule(design.place(record.site, record.stratum)).arms)
        return possible


def terms_of(trial: Trial, part: Part, request: Participant, arms: Iterable[str]) -> Terms:
    site = part.sites_by_code[part.site(request.site)]
    has_settings = site.levels or site.unavailable_arms
    return Terms(
        randomization=part.name,
        is_one_of_several=bool(trial.design.randomizations),
        episode=request.episode if part.episodes else None,
        blinding=part.blinding,
        arms={code: trial.arm(code).label for code in arms},
        times_freed=trial.times_freed(request.participant),
        site_settings=site.model_dump(include={"levels", "unavailable_arms"}) if has_settings else None,
    )


def check_id(design: Design, participant: str) -> None:
    if design.participant_pattern and not matches(design.participant_pattern, participant):
        like = f" One looks like {quoted(design.example_id)}." if design.example_id else ""
        raise InvalidParticipant(f"{quoted(participant)} is not an id of this trial.{like}")


def _check_eligibility(design: Design, answers: dict[str, bool]) -> None:
    known = {fold(criterion.name) for criterion in design.eligibility}
    for name in answers:
        if fold(name) not in known:
            raise InvalidRequest(
                f"The trial has no eligibility criterion {quoted(name)}.", field="eligibility"
            )
    confirmed = set(map(fold, answers)) - {fold(name) for name, answer in answers.items() if not answer}
    if unmet := [criterion.name for criterion in design.eligibility if fold(criterion.name) not in confirmed]:
        raise NotEligible(f"These criteria are not confirmed: {listed(unmet)}.", field="eligibility")
