"""Inviting many people at once: all of them, or nobody."""

from contextlib import suppress
from typing import Self

from pydantic import BaseModel, Field

from app.access.idempotency import ShownOnce, idempotent
from app.access.registry import find_principal
from app.core.context import Call
from app.core.errors import AlreadyExists, InvalidRequest, Refusal
from app.core.permissions import Grant
from app.core.text import fold, quoted
from app.people.accounts import Inviter, inviting, still_invites
from app.people.grants import shared_addresses
from app.people.spreadsheets import PeopleFile, Wanted, refusal_of


class InvitedPerson(BaseModel):
    name: str
    email: str | None
    is_new: bool = Field(description="False for an account that only gains grants, and is not invited again.")
    grants: list[Grant] = Field(description="Those that it gains.")
    mailed: bool = False


class Invited(ShownOnce):
    secret_field = "links"
    how_to_replace = "Invite again anyone who got no link."

    people: list[InvitedPerson]
    taken: str = Field("", description="The number of rows, and the headings that were used.")
    warnings: list[str]
    links: dict[str, str] | None = Field(
        description="By name, the path of each invitation that is not mailed. Null in a preview."
    )

    def from_file(self, file: PeopleFile) -> Self:
        """With what was read, and what was left out."""
        return self.model_copy(update={"taken": file.taken, "warnings": [*self.warnings, *file.ignored]})


class _RollBack(Exception):
    pass


def preview(call: Call, wanted: list[Wanted]) -> Invited:
    """It does the very same work, and then takes it back."""
    with suppress(_RollBack), inviting(call) as inviter:
        invited = _invite(inviter, wanted)
        raise _RollBack
    return invited.model_copy(update={"links": None})


@idempotent(still_invites)
def invite_all(call: Call, wanted: list[Wanted]) -> Invited:
    with inviting(call) as inviter:
        return _invite(inviter, wanted)


def _invite(inviter: Inviter, wanted: list[Wanted]) -> Invited:
    people: dict[str, InvitedPerson] = {}
    warnings = []
    problems = {}
    for one in wanted:
        try:
            warnings += [f"Row {one.row}: {warning}" for warning in _take_in(inviter, one, people)]
        except Refusal as refusal:
            if refusal.status >= 500:
                raise
            problems[one.row] = refusal.cause
    if problems:
        raise refusal_of(problems)
    warnings += shared_addresses(inviter.registry.tx, (person.email for person in people.values()))
    links = {}
    for person in people.values():
        if person.is_new:
            invitation = inviter.invite(person.name)
            person.mailed = bool(invitation.mailed)
            if not person.mailed:
                links[person.name] = invitation.path or ""
    return Invited(people=list(people.values()), warnings=warnings, links=links)


def _take_in(inviter: Inviter, wanted: Wanted, people: dict[str, InvitedPerson]) -> list[str]:
    """Create the row's account, or give it the row's grant unless it has that. Returns any warnings."""
    new = wanted.person
    if len(new.grants) != 1:
        raise InvalidRequest("A row gives one role.")
    grant = new.grants[0]
    known = find_principal(inviter.registry.tx, new.name)
    # A name alone could be another person's.
    is_same = (
        known and fold(new.email or "") == fold(known.email or "") and (new.email or fold(new.name) in people)
    )
    if known and not is_same:
        raise AlreadyExists(
            f"The name {quoted(new.name)} is taken. If it is the same person, give the account's address."
        )
    person = InvitedPerson(
        name=known.name if known else new.name, email=new.email, is_new=known is None, grants=[]
    )
    person = people.setdefault(fold(new.name), person)
    if known and any(_is_same_grant(grant, held) for held in known.grants):
        return []
    changed = inviter.add_grant(new.name, grant) if known else inviter.create(new)
    person.grants.append(grant)
    return changed.warnings or []


def _is_same_grant(new: Grant, held: Grant) -> bool:
    return all(getattr(held, name) == value for name, value in new)
