"""Whether it is a person's turn for an episode or a later stage. Days are whole days that have passed."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from pydantic import BaseModel, Field

from app.core.clock import timestamp
from app.core.errors import InvalidRequest, PrerequisiteNotMet
from app.core.text import counted, fold, joined
from app.design.design import Part
from app.design.elements import Stratum
from app.enrollment.stored import Enrollment, has_mark
from app.trials.trial import Trial


class Due(BaseModel):
    """An assignment that a participant could be given now."""

    randomization: str
    episode: int
    until: str | None = Field(description="When its window closes, if it has one.")


def latest(own: Sequence[Enrollment], randomization: str) -> Enrollment | None:
    """Of a person's assignments in a randomization, that of the highest episode."""
    found = (earlier for earlier in own if earlier.record.randomization == randomization)
    return max(found, key=lambda earlier: earlier.record.episode, default=None)


def why_no_further(own: Sequence[Enrollment]) -> str | None:
    """Why a person with these assignments can have no other, if so."""
    if has_mark(own, "withdrawn"):
        return "The participant has withdrawn."
    if has_mark(own, "duplicate"):
        return "This id is marked as a duplicate. Use the person's other id."
    return None


def require_known_episode(part: Part, episode: int) -> None:
    if part.episodes is None and episode > 1:
        raise InvalidRequest("This randomization has no episodes.", field="episode")
    if part.episodes and episode > part.episodes.max:
        raise PrerequisiteNotMet(
            f"A participant can have {counted(part.episodes.max, 'episode')} at most.", field="episode"
        )


def require_turn(part: Part, episode: int, own: Sequence[Enrollment], now: str) -> None:
    """Refuse an assignment that lacks the earlier one that it needs, or that misses its window."""
    require_known_episode(part, episode)
    if part.episodes and episode > 1:
        in_this = (earlier for earlier in own if earlier.record.randomization == part.name)
        before = next((earlier for earlier in in_this if earlier.record.episode == episode - 1), None)
        if before is None:
            raise PrerequisiteNotMet(
                f"Episodes go in order, and episode {episode - 1} is missing.", field="episode"
            )
        _require_window(before, f"episode {episode - 1}", part.episodes.min_days, None, now)
    if after := part.after:
        earlier = _earlier_stage(part, own)
        _require_window(
            earlier, f"the assignment in {after.randomization}", after.min_days or 0, after.max_days, now
        )
        if after.arms and fold(earlier.arm_code) not in map(fold, after.arms):
            raise PrerequisiteNotMet(
                f"{part.name} is only for those who were given {joined(after.arms, 'or')}."
            )


def known_levels(part: Part, site: str, own: Sequence[Enrollment]) -> Stratum:
    """The levels that a call need not give: the site's, and the earlier arm where that is a factor."""
    known = part.fixed_levels(site)
    if part.after and part.after.stratify_by_arm:
        arm = _earlier_stage(part, own).arm_code
        if arm not in part.factors[-1].levels:
            raise PrerequisiteNotMet(f"{part.name} has no stratum for this participant's earlier arm.")
        known[part.after.factor_name] = arm
    return known


def due(trial: Trial, own: Sequence[Enrollment], now: str) -> Iterator[Due]:
    for part in trial.design.parts.values():
        last = latest(own, part.name)
        episode = last.record.episode + 1 if last else 1
        try:
            require_turn(part, episode, own, now)
        except (PrerequisiteNotMet, InvalidRequest):
            continue
        until = None
        if part.after and part.after.max_days is not None:
            until = _days_after(_earlier_stage(part, own), part.after.max_days + 1)
        yield Due(randomization=part.name, episode=episode, until=until)


def _earlier_stage(part: Part, own: Sequence[Enrollment]) -> Enrollment:
    assert part.after
    if (earlier := latest(own, part.after.randomization)) is None:
        raise PrerequisiteNotMet(
            f"{part.name} needs an earlier assignment in {part.after.randomization}, under this id."
        )
    return earlier


def _days_after(earlier: Enrollment, days: int) -> str:
    return timestamp(datetime.fromisoformat(earlier.record.enrolled_at) + timedelta(days=days))


def _require_window(earlier: Enrollment, what: str, min_days: int, max_days: int | None, now: str) -> None:
    if min_days and now < (opens := _days_after(earlier, min_days)):
        raise PrerequisiteNotMet(
            f"It is too early: {counted(min_days, 'day')} must pass after {what}, "
            f"which is on {opens[:10]} at {opens[11:16]} UTC."
        )
    if max_days is not None and now >= _days_after(earlier, max_days + 1):
        raise PrerequisiteNotMet(
            f"It is too late: more than {counted(max_days, 'day')} have passed since {what}."
        )
