"""Who may give which grant, and what may be a slip in one."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TypeVar

from app.access.models import Principal
from app.access.registry import all_principals
from app.core.errors import Forbidden, NotFound, RoleConflict
from app.core.permissions import INVITED_BY_MANAGERS, Grant, Permit, Role
from app.core.text import fold, listed, quoted
from app.design.design import Design
from app.storage.transaction import Transaction
from app.trials.blind_roles import BARRED
from app.trials.trial import load_trial

Account = TypeVar("Account", bound=Principal)


def is_admins(permit: Permit) -> bool:
    return any(grant.role is Role.ADMIN for grant in permit.grants)


def may_give(permit: Permit, grant: Grant) -> bool:
    manages_its_trial = any(held.trial == grant.trial for held in permit.grants)
    return is_admins(permit) or (manages_its_trial and grant.role in INVITED_BY_MANAGERS)


def require_may_give(permit: Permit, grants: Iterable[Grant]) -> None:
    """A manager must name at least one, or it could take an account that is about to get a greater role."""
    grants = list(grants)
    if not is_admins(permit) and not (grants and all(may_give(permit, grant) for grant in grants)):
        raise Forbidden(
            "A manager deals only with accounts and grants of enrollers, investigators and monitors, in "
            "its own trials.",
            field="role",
        )


def _design_of(tx: Transaction, grant: Grant) -> Design | None:
    try:
        return load_trial(tx, grant.trial).design if grant.trial else None
    except NotFound:
        return None


def require_fit(tx: Transaction, grants: Iterable[Grant]) -> None:
    for grant in grants:
        if grant.must_stay_blind and (design := _design_of(tx, grant)) and design.shows_earlier_arms:
            raise RoleConflict(BARRED.format(trial=grant.trial), says_what_to_do=True)


def warnings_of(tx: Transaction, held: Iterable[Grant], new: Iterable[Grant]) -> list[str]:
    """About the `new` grants of an account that has all of those `held` too."""
    new = list(new)
    every_grant = [*held, *new]
    found = [warning for grant in new for warning in _unknown_names(tx, grant)]
    for audit in (grant for grant in every_grant if grant.role is Role.AUDITOR):
        others = [
            grant
            for grant in every_grant
            if grant.role not in (Role.AUDITOR, Role.MONITOR) and grant.reaches(audit.trial)
        ]
        if others and any(grant in new for grant in [audit, *others]):
            roles = listed(dict.fromkeys(grant.role for grant in others))
            found.append(
                f"This account would audit its own work in {audit.trial}, where it is also: {roles}."
            )
    return list(dict.fromkeys(found))


def shared_addresses(tx: Transaction, addresses: Iterable[str | None]) -> list[str]:
    """A warning for each of these that several accounts have."""
    if not (given := dict.fromkeys(fold(address) for address in addresses if address)):
        return []
    held = Counter(fold(account.email or "") for account in all_principals(tx) if not account.revoked_at)
    return [
        f"{held[address]} accounts have the address {address}. Whoever reads it can become each of them."
        for address in given
        if held[address] > 1
    ]


def lifts_blinding(account: Principal, ended: Grant) -> bool:
    """Whether the account keeps a role in that trial, and no blinded one, once this grant has ended."""
    kept = [grant for grant in account.grants if grant.trial == ended.trial and grant != ended]
    return ended.blinded and bool(kept) and not any(grant.blinded for grant in kept)


def _unknown_names(tx: Transaction, grant: Grant) -> Iterator[str]:
    if grant.trial is None:
        return
    if (design := _design_of(tx, grant)) is None:
        yield f"There is no trial {grant.trial} yet. The grant holds once there is."
        return
    known = set(map(fold, design.sites_by_code))
    if unknown := [quoted(site) for site in grant.sites or () if fold(site) not in known]:
        yield (
            f"The trial {grant.trial} has no site {listed(unknown)} yet. "
            f"Its sites are: {listed(design.sites_by_code)}."
        )


def as_seen_by(permit: Permit, principal: Account) -> Account | None:
    """A manager sees only those who have had a role in its trials, and only those roles."""
    if is_admins(permit):
        return principal
    own = {grant.trial for grant in permit.grants}
    shown = {
        "grants": tuple(grant for grant in principal.grants if grant.trial in own),
        "past_grants": tuple(grant for grant in principal.past_grants if grant.trial in own),
    }
    return principal.model_copy(update=shown) if any(shown.values()) else None
