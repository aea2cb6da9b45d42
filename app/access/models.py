"""Principals, and the rule that keeps roles apart."""

import itertools
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

from app.access.idempotency import ShownOnce
from app.core.addresses import Email, Notice
from app.core.errors import RoleConflict
from app.core.permissions import ENROLLING, HOST_PERMIT, UNBLINDED, Caller, Grant, Role
from app.core.text import fold
from app.core.validation import InvalidField, Line100, Model, omitted, unless_set

HOST = HOST_PERMIT.actor


def _name(name: str) -> str:
    if "/" in name or not name.strip("."):
        raise InvalidField("must have no slash, and more than dots", code="wrong_format")
    if fold(name) == HOST["name"]:
        raise InvalidField("is reserved for the service's own machine", code="reserved")
    return name


class NewPrincipal(Model):
    """A person or a system."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "name": "site-aaa",
                    "organisation": "Site AAA",
                    "grants": [{"role": "enroller", "trial": "demo", "sites": ["AAA"]}],
                }
            ]
        }
    )

    name: Annotated[Line100, AfterValidator(_name)]
    organisation: Line100 | None = None
    email: Email | None = Field(None, description="For invitations and notices.")
    grants: tuple[Grant, ...] = Field((), max_length=200)


class HeldGrant(Grant):
    id: int
    granted_at: str
    ended_at: str | None = None
    never_used: bool = unless_set(False, "True if it was ended before its account was ever used.")


class Principal(Model):
    name: str
    organisation: str
    created_at: str
    revoked_at: str | None = None
    rotations: int = Field(0, description="How often its token has been replaced.")
    email: str | None = omitted("For invitations and notices.")
    email_changes: int = unless_set(0, "How often that has been changed.")
    notices_off: tuple[Notice, ...] = unless_set((), "The notices that its reader has turned off.")
    grants: tuple[HeldGrant, ...] = ()
    past_grants: tuple[HeldGrant, ...] = ()

    @property
    def all_grants(self) -> tuple[HeldGrant, ...]:
        return self.past_grants + self.grants

    @property
    def is_admin(self) -> bool:
        return any(grant.role is Role.ADMIN for grant in self.grants)

    @property
    def actor(self) -> dict[str, str]:
        """For what a person does to their own account."""
        return self.as_caller().actor(self.grants[0].role if self.grants else "none")

    def as_caller(self, credential: bytes | None = None) -> Caller:
        return Caller(self.name, self.organisation, self.grants, credential)


class CheckedPrincipal(Principal):
    warnings: list[str] | None = omitted("What may be a slip in the grants that were just given.")


class PrincipalWithToken(ShownOnce, CheckedPrincipal):
    secret_field = "token"
    how_to_replace = "If you did not get the token, rotate it."

    token: str | None = Field(description="Shown this once. The service keeps only a keyed hash.")


@lru_cache(maxsize=4096)
def parse_principal(document: str) -> Principal:
    return Principal.model_validate_json(document)


def check_separation(grants: tuple[HeldGrant, ...]) -> None:
    """Whoever enrolls holds no other kind of role there, and a statistician sees no arm."""
    counting = {(grant.role, grant.trial) for grant in grants if not grant.never_used}
    for one, other in itertools.permutations(counting, 2):
        (role, trial), (other_role, other_trial) = one, other
        if trial and other_trial and trial != other_trial:
            continue
        enrolls_and_more = role in ENROLLING and other_role not in ENROLLING
        if enrolls_and_more or (role is Role.STATISTICIAN and other_role in UNBLINDED):
            raise RoleConflict(
                f"Nobody may be both {role} and {other_role} in the trial {trial or other_trial}."
            )
