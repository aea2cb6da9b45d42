"""Checks each assignment against its released design: the right arm, for someone whose turn it was."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from app.core.text import fold
from app.design import codes, slots
from app.design.design import Part
from app.design.methods.base import Counts, SlotArm
from app.proof.events.enrollments import (
    EnrollmentAssigned,
    EnrollmentJoined,
    EnrollmentOutside,
    EnrollmentRecovered,
)
from app.proof.replay import LoggedEnrollment, LogReplay
from app.proof.signing import BadProof

# The service checks a window a moment before it dates the entry.
CLOCK_SLACK = timedelta(minutes=1)
WRONG_ARM = "was not given what its envelope held"


class OpenedOutcome(NamedTuple):
    arm: str
    code: str
    pseudo_arm: int


@dataclass
class OpenedPeriod:
    """A period's design with the sites and levels that were added to it, its seed and its counts so far."""

    design: Part
    seed: str
    counts: Counts


class AssignmentCheck:
    """It is given the assignments in the log's order. BadProof's text follows an assignment's number."""

    def __init__(
        self, outcomes: dict[str, OpenedOutcome], periods: dict[str, OpenedPeriod], log: LogReplay
    ) -> None:
        self._people = log.people
        # No outcome commits to the arm that a correction gave an outside assignment.
        self._corrected = log.corrected_outside
        self._outcomes = outcomes
        self._periods = periods
        # By person and randomization: the one of the highest episode.
        self._latest: dict[tuple[str, str], LoggedEnrollment] = {}
        self._episodes: dict[tuple[str, str, int], LoggedEnrollment] = {}

    def check(self, given: LoggedEnrollment, slot_value: bytes | None) -> None:
        given = replace(given, person=self._people.in_the_end(given.person))
        event = given.event
        if isinstance(event, EnrollmentRecovered) and event.superseded:
            return
        if given.period:
            period = self._periods[given.period.name]
            if isinstance(event, EnrollmentRecovered):
                self._count_recovered(event, period)
            else:
                self._check_turn(given, period.design)
                self._check_arm(given, period, slot_value)
        self._episodes[given.person, event.randomization, event.episode] = given
        latest = self._latest.get((given.person, event.randomization))
        if latest is None or latest.event.episode < event.episode:
            self._latest[given.person, event.randomization] = given

    def _count_recovered(self, event: EnrollmentRecovered, period: OpenedPeriod) -> None:
        if event.opened_an_envelope and period.design.method.keeps_counts:
            outcome = self._outcomes[event.number]
            who = slots.arrival(period.design, event.site, event.stratum, event.arms_offered)
            period.design.method.count_in(SlotArm(outcome.arm, None, outcome.pseudo_arm), who, period.counts)

    def _check_arm(self, given: LoggedEnrollment, period: OpenedPeriod, slot_value: bytes | None) -> None:
        event = given.event
        design = period.design
        site = design.site(event.site)
        stratum = design.stratum(event.stratum, design.fixed_levels(site))
        offered = _offered(given, design)
        if isinstance(event, EnrollmentJoined):
            first = event.number if event.same_as in self._corrected else event.same_as
            held = SlotArm(self._outcomes[first].arm)
            if not design.same_arm_groups or held.arm != self._outcomes[event.number].arm:
                raise BadProof("was not given the arm of its group, or the design has no groups")
        else:
            assert slot_value is not None
            held = slots.arm_of_slot(
                design, slot_value, slots.arrival(design, site, stratum, offered), period.counts
            )
        code = codes.given(event.number, held.arm, held.own_code, blinded=design.blinding == "blinded")
        if held.arm not in offered or self._outcomes[event.number] != (held.arm, code, held.pseudo_arm):
            raise BadProof(WRONG_ARM)

    def _check_turn(self, given: LoggedEnrollment, design: Part) -> None:
        event = given.event
        if event.episode > 1:
            if design.episodes is None or event.episode > design.episodes.max:
                raise BadProof("is an episode that the design does not have")
            before = self._episodes[given.person, event.randomization, event.episode - 1]
            _check_window(before, given, design.episodes.min_days, None)
        if after := design.after:
            earlier = self._latest[given.person, after.randomization]
            _check_window(earlier, given, after.min_days or 0, after.max_days)
            if earlier.event.number in self._corrected:
                return
            arm = self._outcomes[earlier.event.number].arm
            is_admitted = after.arms is None or fold(arm) in map(fold, after.arms)
            if not is_admitted or (after.stratify_by_arm and event.stratum[after.factor_name] != arm):
                raise BadProof("does not follow from the participant's earlier arm")


def _offered(given: LoggedEnrollment, design: Part) -> tuple[str, ...]:
    """The arms that had to be on offer. A server could otherwise narrow them until it liked the result."""
    event = given.event
    if not design.has_optional_arms:
        return tuple(design.arms_by_code)
    unavailable = given.unavailable_arms
    if unavailable is None:
        unavailable = design.sites_by_code[event.site].unavailable_arms
    left_out = set(map(fold, [*unavailable, *(event.excluded_arms or ())]))
    offered = [arm.code for arm in design.arms if not (arm.optional and fold(arm.code) in left_out)]
    if offered != event.arms_offered or len(offered) < 2:
        raise BadProof("was not drawn among the arms that its site had and its call allowed")
    return tuple(offered)


def _check_window(
    earlier: LoggedEnrollment, later: LoggedEnrollment, min_days: int, max_days: int | None
) -> None:
    if isinstance(earlier.event, EnrollmentOutside):
        began = earlier.event.assigned_at
    elif isinstance(earlier.event, EnrollmentAssigned | EnrollmentJoined):
        began = earlier.time
    else:
        return  # A recovered assignment's own time is not in the log.
    passed = datetime.fromisoformat(later.time) - datetime.fromisoformat(began)
    is_early = min_days > 0 and (passed + CLOCK_SLACK).days < min_days
    is_late = max_days is not None and (passed - CLOCK_SLACK).days > max_days
    if is_early or is_late:
        raise BadProof("was made outside the design's window of days")
