"""A later stage that shows an earlier arm cannot be kept from those who must stay blind."""

from app.access.registry import all_principals
from app.core.errors import RoleConflict
from app.core.text import listed
from app.design.design import Design
from app.storage.transaction import Transaction

BARRED = (
    "In {trial}, a later randomization shows the earlier arm to all who see it. "
    "So that trial can have no monitor, manager or blinded grant."
)


def require_nobody_blind(tx: Transaction, design: Design) -> None:
    if not design.shows_earlier_arms:
        return
    blind = [
        principal.name
        for principal in all_principals(tx)
        if any(grant.must_stay_blind and grant.trial == design.id for grant in principal.grants)
    ]
    if blind:
        raise RoleConflict(
            f"{BARRED.format(trial=design.id)} First end those of: {listed(blind)}.",
            field="randomizations",
            says_what_to_do=True,
        )
