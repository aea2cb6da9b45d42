"""Every check of an enrollment. None of them changes anything, and none depends on the next arm."""

from collections.abc import Iterable
from dataclasses import dataclass

from app.enrollment.models import EnrollmentRequest
from app.enrollment.records import Enrollment
from app.enrollment.tables import enrollments
from app.enrollment.tallies import Tallies
from app.randomization.design import Stratum
from app.refusals import InvalidStratum, ParticipantConflict, StratumExhausted, TrialNotOpen, UnknownSite
from app.storage.transaction import Transaction
from app.text import fold
from app.trials.positions import Positions
from app.trials.trial import State, Trial


@dataclass(frozen=True)
class Admitted:
    """A new participant, with the site and stratum as the design spells them."""

    participant: str
    site: str
    stratum: Stratum


class Admission:
    def __init__(self, tx: Transaction, trial: Trial, participants: Iterable[str]) -> None:
        self.trial = trial
        self.positions, self.tallies = Positions(tx, trial.id), Tallies(tx, trial.id)
        rows = tx.find(enrollments, trial=trial.id, participant_key=list(set(map(fold, participants))))
        self.enrolled = {row["participant_key"]: Enrollment.from_row(trial, row) for row in rows}

    def examine(self, request: EnrollmentRequest) -> Enrollment | Admitted:
        """The earlier enrollment that this call repeats, or the new participant. Otherwise it refuses."""
        trial, design = self.trial, self.trial.design
        if trial.state is State.DRAFT:
            raise TrialNotOpen("The trial is not sealed yet.")
        if earlier := self.enrolled.get(fold(request.participant)):
            if not self._repeats(request, earlier):
                # It may be another site's participant, so nothing more is said.
                raise ParticipantConflict("This id is already enrolled, with another site or stratum.")
            return earlier
        if trial.state is not State.OPEN:
            raise TrialNotOpen(f"The trial is {trial.state}.")
        site, stratum = design.site(request.site), design.stratum(request.stratum or {})
        if self.positions.is_exhausted(design.place(site, stratum)):
            raise StratumExhausted("The list for this site and stratum is used up.")
        return Admitted(request.participant, site, stratum)

    def _repeats(self, request: EnrollmentRequest, earlier: Enrollment) -> bool:
        design = self.trial.design
        try:
            asked = design.site(request.site), design.stratum(request.stratum or {})
        except (UnknownSite, InvalidStratum):
            return False
        return asked == (earlier.record.site, earlier.record.stratum)
