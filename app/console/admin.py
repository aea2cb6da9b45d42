"""Accounts: inviting people, creating systems, granting roles, rotating and revoking."""

from urllib.parse import quote

from pydantic import ValidationError
from starlette.responses import Response

from app.access import logins, principals
from app.access.models import HeldGrant, NewPrincipal, Principal, PrincipalWithToken
from app.access.people import directory
from app.console.asking import Ask
from app.console.forms import FieldErrors
from app.console.pages import Pages
from app.permissions import Action, Grant
from app.refusals import AlreadyExists, NotFound, Refusal, RoleConflict

pages = Pages()

MANAGE = Action.MANAGE_PRINCIPALS
BLAME: dict[type[Refusal], str] = {AlreadyExists: "name", RoleConflict: "role"}


def _account(ask: Ask) -> Principal:
    return principals.view(ask.call, ask.param("name"))


def _back(ask: Ask, account: Principal, notice: str) -> Response:
    """An admin who has ended their own role can no longer see the account's page."""
    shut_out = account.name == ask.call.caller.name and not account.is_admin
    return ask.redirect("/" if shut_out else f"/people/{quote(account.name, safe='')}", notice)


def _grant(ask: Ask) -> Grant:
    sites = [site for site in ask.text("sites").split(",") if site.strip()] or None
    try:
        return Grant.model_validate(
            {"role": ask.text("role"), "trial": ask.text("trial").strip() or None, "sites": sites}
        )
    except ValidationError as invalid:
        if (error := invalid.errors()[0])["loc"]:
            raise
        # A rule between two fields names the one to change.
        rule = error["msg"].removeprefix("Value error, ")
        field = "sites" if "`sites`" in rule else "trial"
        raise FieldErrors({field: f"{rule.replace('`', '').capitalize()}."}) from None


def _create(ask: Ask) -> PrincipalWithToken:
    if empty := {name: "Fill this in." for name in ("name", "role") if not ask.text(name).strip()}:
        raise FieldErrors(empty)
    organisation = ask.text("organisation").strip() or None
    new = NewPrincipal(name=ask.text("name"), organisation=organisation, grants=(_grant(ask),))
    return principals.create(ask.call, new)


def _show_invitation(ask: Ask, name: str) -> Response:
    invitation = logins.invite(ask.call, name)
    link = str(ask.request.base_url).rstrip("/") + invitation.path
    return ask.render("people_secret.html", name=name, secret=link, expires_at=invitation.expires_at)


def _show_token(ask: Ask, system: PrincipalWithToken) -> Response:
    return ask.render("people_secret.html", name=system.name, secret=system.token, expires_at=None)


def _confirm(ask: Ask, step: str, grant: HeldGrant | None = None) -> Response:
    account = _account(ask)
    kind = directory(ask.call).kind(account.name)
    return ask.render("people_confirm.html", account=account, kind=kind, step=step, grant=grant)


@pages.get("/people", MANAGE)
def people(ask: Ask) -> Response:
    page = principals.list_principals(ask.call, ask.query("cursor"))
    return ask.render("people.html", page=page, directory=directory(ask.call))


@pages.get("/new-person", MANAGE)
def person_form(ask: Ask) -> Response:
    return ask.render("people_new.html", person=True, directory=directory(ask.call))


@pages.post("/new-person", MANAGE, again=person_form, blame=BLAME)
def invite_person(ask: Ask) -> Response:
    """The token is dropped unseen, so the admin holds nothing that acts as the person."""
    return _show_invitation(ask, _create(ask).name)


@pages.get("/new-system", MANAGE)
def system_form(ask: Ask) -> Response:
    return ask.render("people_new.html", person=False, directory=directory(ask.call))


@pages.post("/new-system", MANAGE, again=system_form, blame=BLAME)
def create_system(ask: Ask) -> Response:
    return _show_token(ask, _create(ask))


@pages.get("/people/{name}", MANAGE)
def account_page(ask: Ask) -> Response:
    return ask.render("people_account.html", account=_account(ask), directory=directory(ask.call))


@pages.post("/people/{name}/grants", MANAGE, again=account_page, blame=BLAME)
def add_grant(ask: Ask) -> Response:
    return _back(ask, principals.add_grant(ask.call, ask.param("name"), _grant(ask)), "The role is granted.")


def _held(ask: Ask) -> HeldGrant:
    for grant in _account(ask).grants:
        if str(grant.id) == ask.param("grant_id"):
            return grant
    raise NotFound("The account holds no such role now.")


@pages.get("/people/{name}/grants/{grant_id}/end", MANAGE)
def end_form(ask: Ask) -> Response:
    return _confirm(ask, "end", _held(ask))


@pages.post("/people/{name}/grants/{grant_id}/end", MANAGE, again=end_form)
def end_grant(ask: Ask) -> Response:
    return _back(ask, principals.end_grant(ask.call, ask.param("name"), _held(ask).id), "The role is ended.")


@pages.get("/people/{name}/invitation", MANAGE)
def invitation_form(ask: Ask) -> Response:
    return _confirm(ask, "invitation")


@pages.post("/people/{name}/invitation", MANAGE, again=invitation_form)
def invite_again(ask: Ask) -> Response:
    return _show_invitation(ask, _account(ask).name)


@pages.get("/people/{name}/rotate", MANAGE)
def rotate_form(ask: Ask) -> Response:
    return _confirm(ask, "rotate")


@pages.post("/people/{name}/rotate", MANAGE, again=rotate_form)
def rotate(ask: Ask) -> Response:
    is_system = directory(ask.call).kind(ask.param("name")) == "system"
    account = principals.rotate(ask.call, ask.param("name"))
    if is_system:
        return _show_token(ask, account)
    return _back(ask, account, "Every sign-in of the account has ended, and its old token no longer works.")


@pages.get("/people/{name}/revoke", MANAGE)
def revoke_form(ask: Ask) -> Response:
    return _confirm(ask, "revoke")


@pages.post("/people/{name}/revoke", MANAGE, again=revoke_form)
def revoke(ask: Ask) -> Response:
    return _back(ask, principals.revoke(ask.call, ask.param("name")), "The account is revoked.")
