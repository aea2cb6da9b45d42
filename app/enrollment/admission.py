"""Every check of an enrollment. None of them changes anything, and none depends on the next arm."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from app.core.errors import (
    CapReached,
    InvalidParticipant,
    InvalidRequest,
    InvalidStratum,
    NotEligible,
    ParticipantConflict,
    SiteInactive,
    StratumExhausted,
    TrialNotOpen,
    UnknownSite,
)
from app.core.text import as_text, fold, listed, quoted
from app.design.design import Design, Stratum
from app.design.gates import matches
from app.enrollment.models import EnrollmentRequest, Participant
from app.enrollment.records import Enrollment
from app.enrollment.tables import aliases, enrollments
from app.enrollment.tallies import Tallies
from app.kits.stock import Stock
from app.storage.transaction import Transaction
from app.trials.trial import State, Trial
from app.vault.positions import Positions


@dataclass(frozen=True)
class Admitted:
    """A new participant, with the site and stratum as the design spells them."""

    participant: str
    site: str
    stratum: Stratum


class Admission:
    def __init__(self, tx: Transaction, trial: Trial, participants: Iterable[str]) -> None:
        self.trial = trial
        self._tx = tx
        self.tallies = Tallies(tx, trial)
        self.stock = Stock(tx, trial)
        keys = list(set(map(fold, participants)))
        rows = tx.find(enrollments, trial=trial.id, participant_key=keys)
        self.enrolled = {row["participant_key"]: Enrollment.from_row(tx, row) for row in rows}
        self._corrected_to = {
            row["participant_key"] for row in tx.find(aliases, trial=trial.id, participant_key=keys)
        }

    @cached_property
    def positions(self) -> Positions:
        return Positions(self._tx, self.trial.period())

    def save_positions(self) -> None:
        if self.trial.is_sealed:
            self.positions.save()

    def read_ahead(self, requests: Iterable[Participant]) -> None:
        """One query for the batch's positions and one for its counts. It changes no answer."""
        if not self.trial.is_sealed:
            return
        design = self.trial.design
        sites = []
        places = []
        for site, levels in {(request.site, tuple((request.stratum or {}).items())) for request in requests}:
            with suppress(UnknownSite, InvalidStratum):
                sites.append(code := design.site(site))
                places.append(design.place(code, design.stratum(dict(levels))))
        self.positions.read_ahead(places)
        self.tallies.read_ahead(f"site/{site}" for site in sites)

    def examine(self, request: EnrollmentRequest) -> Enrollment | Admitted:
        """The earlier enrollment that this call repeats, or the new participant. Otherwise it refuses."""
        if earlier := self.earlier(request):
            return earlier
        trial, design = self.trial, self.trial.design
        if trial.state is not State.OPEN:
            raise TrialNotOpen(f"The trial is {trial.state}.")
        site, stratum = design.site(request.site), design.stratum(request.stratum or {})
        if site in trial.inactive_sites:
            raise SiteInactive(f"The site {site} is deactivated.")
        check_id(design, request.participant)
        _check_eligibility(design, request.eligibility or {})
        for cap in design.caps:
            if cap.applies(site, stratum) and self.tallies.under(cap) >= cap.limit:
                raise CapReached(f"The cap on {cap.scope} is reached.")
        if self.positions.is_exhausted(design.place(site, stratum)):
            raise StratumExhausted("The list for this site and stratum is used up.")
        self.stock.require_reserve(site)
        return Admitted(request.participant, site, stratum)

    def earlier(self, request: Participant) -> Enrollment | None:
        """It may be another site's participant, so a conflict says no more than that the id is taken."""
        if self.trial.state is State.DISCARDED:
            raise TrialNotOpen("The trial's draft was discarded.")
        if not self.trial.is_sealed:
            raise TrialNotOpen("The trial is not sealed yet.")
        earlier = self.enrolled.get(fold(request.participant))
        if earlier and self._repeats(request, earlier):
            return earlier
        if earlier or fold(request.participant) in self._corrected_to:
            raise ParticipantConflict(
                "This id is already enrolled, with another site or stratum or by a correction."
            )
        return None

    def _repeats(self, request: Participant, earlier: Enrollment) -> bool:
        """Whether it asks for the same site and stratum, in the factors of then or of now."""
        record = earlier.record
        if fold(request.site) != fold(record.site):
            return False
        given = request.stratum or {}
        as_sent = {fold(name): fold(str(as_text(level))) for name, level in given.items()}
        if len(as_sent) == len(given) and as_sent == {
            fold(name): fold(level) for name, level in record.stratum.items()
        }:
            return True
        try:
            asked = self.trial.design.stratum(given)
        except InvalidStratum:
            return False
        return all(record.stratum.get(name, level) == level for name, level in asked.items())


def check_id(design: Design, participant: str) -> None:
    if design.participant_pattern and not matches(design.participant_pattern, participant):
        raise InvalidParticipant(f"An id in this trial must match the pattern {design.participant_pattern} .")


def _check_eligibility(design: Design, answers: dict[str, bool]) -> None:
    known = {fold(criterion.name) for criterion in design.eligibility}
    for name in answers:
        if fold(name) not in known:
            raise InvalidRequest(
                f"The trial has no eligibility criterion {quoted(name)}.", field="eligibility"
            )
    confirmed = set(map(fold, answers)) - {fold(name) for name, answer in answers.items() if not answer}
    if unmet := [criterion.name for criterion in design.eligibility if fold(criterion.name) not in confirmed]:
        raise NotEligible(f"These criteria are not confirmed: {listed(unmet)}.")
