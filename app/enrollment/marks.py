"""Who enrolled someone, and what anyone who deals with them must know has happened since."""

import json
from collections.abc import Sequence
from hashlib import sha256

from app.audit.tables import entries
from app.enrollment.models import Earlier
from app.enrollment.stored import Enrollment
from app.enrollment.tables import unblindings
from app.proof.events import trial_log
from app.trials.trial import TrialContext


def unblinded_at(context: TrialContext, found: Sequence[Enrollment] | None = None) -> dict[str, str]:
    """When each of these, or of all, was first unblinded, if it was, by its number."""
    which = {} if found is None else {"number": [enrollment.number for enrollment in found]}
    rows = context.tx.find(unblindings, lock=False, trial=context.trial.id, **which)
    return {row["number"]: row["unblinded_at"] for row in sorted(rows, key=lambda row: -row["seq"])}


def enrolled_by(context: TrialContext, found: Sequence[Enrollment]) -> dict[str, str]:
    """The account that made each, by its number. A recovered enrollment has lost the entry that says."""
    rows = context.tx.find(
        entries, log=trial_log(context.trial.id), seq=[enrollment.seq for enrollment in found]
    )
    # An entry's row is not authenticated, but an enrollment's has its hash.
    lines = {sha256(row["line"]).digest(): row["line"] for row in rows if isinstance(row["line"], bytes)}
    known = (enrollment for enrollment in found if enrollment.entry_hash in lines)
    return {
        enrollment.number: _in_words(json.loads(lines[enrollment.entry_hash])["actor"])
        for enrollment in known
    }


def _in_words(actor: dict[str, str]) -> str:
    return f"{actor['name']}, for {actor['on_behalf_of']}" if "on_behalf_of" in actor else actor["name"]


def marks_of(enrollment: Enrollment, is_unblinded: bool) -> list[str]:
    now = enrollment.now
    kinds = {correction.kind for correction in enrollment.history}
    holds = {flag.replace("_", " "): True for flag in now.flags} | {
        "unblinded": is_unblinded,
        "moved to another site": enrollment.site != enrollment.record.site,
        "stratum corrected": now.stratum != enrollment.record.stratum,
        "kit replaced": "kit" in kinds,
        "another kit was handed over": "kit_given" in kinds,
        "assigned outside the service": enrollment.record.is_outside,
        "what was given was corrected": "outside" in kinds,
    }
    return [mark for mark, is_so in holds.items() if is_so]


def earlier_enrollment(context: TrialContext, enrollment: Enrollment) -> Earlier:
    return Earlier(
        enrolled_at=enrollment.record.enrolled_at,
        enrolled_by=enrolled_by(context, [enrollment]).get(enrollment.number),
        marks=marks_of(enrollment, bool(unblinded_at(context, [enrollment]))),
    )
