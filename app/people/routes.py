from typing import Annotated, Literal

from fastapi import Query
from fastapi.responses import StreamingResponse

from app.access import logins, principals
from app.access.models import CheckedPrincipal, NewPrincipal, Principal, PrincipalWithToken
from app.core.errors import AlreadyExists, InvalidList, RoleConflict, WrongState
from app.core.pagination import Page
from app.core.permissions import Action, Grant, Role
from app.core.validation import Line100, TrialId
from app.integrations.mail import failures
from app.people import accounts, addresses, directory, many, spreadsheets
from app.web.downloads import file_route, streamed
from app.web.router import Calling, Routes
from app.web.uploads import UPLOAD_ROUTE, Uploaded

routes = Routes("Access", "/v1")
MANAGE = Action.MANAGE_PRINCIPALS


@routes.get("/me", Action.IDENTIFY)
def who_am_i(call: Calling) -> Principal:
    """The caller's own account and grants."""
    return principals.view(call, call.caller.name)


@routes.post("/principals", Action.INVITE, status_code=201, refuses=[AlreadyExists, RoleConflict])
def create_principal(call: Calling, new: NewPrincipal) -> PrincipalWithToken:
    """Create an account. A grant may name a trial that does not exist yet."""
    return accounts.create(call, new)


@routes.get("/principals", Action.INVITE)
def list_principals(
    call: Calling,
    search: Annotated[
        Line100 | None, Query(description="Part of a name, an address or an organisation.")
    ] = None,
    role: Role | None = None,
    trial: TrialId | None = None,
    status: directory.Status | None = None,
    cursor: str | None = None,
) -> Page[directory.ListedPrincipal]:
    """All accounts, revoked ones too. A manager gets those of its own trials."""
    return directory.list_principals(call, directory.Search(search, role, trial, status), cursor)


@routes.get("/principals/{name}", Action.INVITE)
def view_principal(call: Calling, name: str) -> directory.ListedPrincipal:
    """One account."""
    return directory.view(call, name)


@routes.put("/principals/{name}/email", MANAGE, refuses=[WrongState])
def set_email(call: Calling, name: str, new: addresses.NewEmail) -> CheckedPrincipal:
    """Change the account's mail address. Each trial that it reaches logs that."""
    return addresses.set_email(call, name, new)


@routes.post("/principals/{name}/rotate", MANAGE, refuses=[WrongState])
def rotate_token(call: Calling, name: str) -> PrincipalWithToken:
    """Give the account a new token. The old one stops working at once."""
    return principals.rotate(call, name)


@routes.post("/principals/{name}/invitation", Action.INVITE, status_code=201, refuses=[WrongState])
def invite(call: Calling, name: str) -> logins.Invitation:
    """A one-time link with which a person sets a password for the console. It also replaces a lost one."""
    return accounts.invite(call, name)


@routes.post("/principals/{name}/revoke", MANAGE, refuses=[WrongState])
def revoke_principal(call: Calling, name: str) -> Principal:
    """End the account for good."""
    return principals.revoke(call, name)


@routes.post("/principals/{name}/grants", Action.INVITE, status_code=201, refuses=[RoleConflict, WrongState])
def add_grant(call: Calling, name: str, grant: Grant) -> CheckedPrincipal:
    """Give the account one more role."""
    return accounts.add_grant(call, name, grant)


@routes.delete("/principals/{name}/grants/{grant_id}", Action.INVITE, refuses=[WrongState])
def end_grant(call: Calling, name: str, grant_id: int) -> CheckedPrincipal:
    """End one grant. It still counts towards `role_conflict`, unless the account was never used."""
    return accounts.end_grant(call, name, grant_id)


@routes.put("/me/notices", Action.IDENTIFY)
def set_notices(call: Calling, notices: addresses.NoticesOff) -> Principal:
    """Choose which notices the caller is not mailed."""
    return addresses.set_own_notices(call, notices)


ForTrial = Annotated[TrialId | None, Query(description="For the rows that name no trial.")]


@routes.post(
    "/invitations/check",
    Action.INVITE,
    refuses=[InvalidList],
    changes_nothing=True,
    openapi_extra=UPLOAD_ROUTE,
)
def preview_invitations(call: Calling, file: Uploaded, trial: ForTrial = None) -> many.Invited:
    """What inviting the people in a table would do."""
    people = spreadsheets.read_people(file, trial)
    return many.preview(call, people.wanted).from_file(people)


@routes.post(
    "/invitations", Action.INVITE, status_code=201, refuses=[InvalidList], openapi_extra=UPLOAD_ROUTE
)
def invite_many(call: Calling, file: Uploaded, trial: ForTrial = None) -> many.Invited:
    """Invite the people in a table, all or none.

    Its headings: name, email, organisation, role, trial, sites, blinded.
    """
    people = spreadsheets.read_people(file, trial)
    return many.invite_all(call, people.wanted).from_file(people)


@routes.get("/trials/{trial_id}/access", Action.LIST_ACCESS, **file_route("csv", "xlsx"))
def export_access(call: Calling, trial_id: str, format: Literal["csv", "xlsx"] = "csv") -> StreamingResponse:
    """Who has or had access to a trial."""
    return streamed(directory.export_access(call, trial_id, format))


@routes.get("/mail", Action.VIEW_MAIL)
def list_mail(
    call: Calling, status: failures.Status | None = None, cursor: str | None = None
) -> Page[failures.SentMail]:
    """What became of the last 30 days' mail, newest first, with no body."""
    return failures.list_mail(call, status, cursor)
