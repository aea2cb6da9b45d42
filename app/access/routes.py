from app.access import logins, principals
from app.access.models import NewPrincipal, Principal, PrincipalWithToken
from app.core.errors import AlreadyExists, RoleConflict, WrongState
from app.core.pagination import Page
from app.core.permissions import Action, Grant
from app.web.router import Calling, Routes

routes = Routes("Access", "/v1")
MANAGE = Action.MANAGE_PRINCIPALS


@routes.get("/me", Action.IDENTIFY)
def who_am_i(call: Calling) -> Principal:
    """The caller's own account and grants."""
    return principals.view(call, call.caller.name)


@routes.post("/principals", MANAGE, status_code=201, refuses=[AlreadyExists, RoleConflict])
def create_principal(call: Calling, new: NewPrincipal) -> PrincipalWithToken:
    """Create an account. A grant may name a trial that does not exist yet."""
    return principals.create(call, new)


@routes.get("/principals", MANAGE)
def list_principals(call: Calling, cursor: str | None = None) -> Page[Principal]:
    """All accounts, revoked ones too."""
    return principals.list_principals(call, cursor)


@routes.get("/principals/{name}", MANAGE)
def view_principal(call: Calling, name: str) -> Principal:
    """One account."""
    return principals.view(call, name)


@routes.post("/principals/{name}/rotate", MANAGE, refuses=[WrongState])
def rotate_token(call: Calling, name: str) -> PrincipalWithToken:
    """Give the account a new token. The old one stops working at once."""
    return principals.rotate(call, name)


@routes.post("/principals/{name}/invitation", MANAGE, status_code=201, refuses=[WrongState])
def invite(call: Calling, name: str) -> logins.Invitation:
    """A one-time link with which a person sets a password for the console. It also replaces a lost one."""
    return logins.invite(call, name)


@routes.post("/principals/{name}/revoke", MANAGE, refuses=[WrongState])
def revoke_principal(call: Calling, name: str) -> Principal:
    """End the account for good."""
    return principals.revoke(call, name)


@routes.post("/principals/{name}/grants", MANAGE, status_code=201, refuses=[RoleConflict, WrongState])
def add_grant(call: Calling, name: str, grant: Grant) -> Principal:
    """Give the account one more role."""
    return principals.add_grant(call, name, grant)


@routes.delete("/principals/{name}/grants/{grant_id}", MANAGE, refuses=[WrongState])
def end_grant(call: Calling, name: str, grant_id: int) -> Principal:
    """End one grant. It still counts towards `role_conflict`."""
    return principals.end_grant(call, name, grant_id)
