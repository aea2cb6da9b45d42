"""Accounts: inviting people, creating systems, granting roles, rotating and revoking."""

from urllib.parse import quote

from starlette.responses import Response

from app.access import logins, principals
from app.access.models import HeldGrant, NewPrincipal, Principal, PrincipalWithToken
from app.access.principals import directory
from app.console.context import PageContext
from app.console.forms import FieldErrors
from app.console.pages import Pages
from app.core.errors import AlreadyExists, NotFound, Refusal, RoleConflict
from app.core.permissions import Action, Grant

pages = Pages()

MANAGE = Action.MANAGE_PRINCIPALS
ERROR_FIELDS: dict[type[Refusal], str] = {AlreadyExists: "name", RoleConflict: "role"}


def _account(context: PageContext) -> Principal:
    return principals.view(context.call, context.param("name"))


def _back(context: PageContext, account: Principal, notice: str) -> Response:
    """An admin who has ended their own role can no longer see the account's page."""
    shut_out = account.name == context.call.caller.name and not account.is_admin
    return context.redirect("/" if shut_out else f"/people/{quote(account.name, safe='')}", notice)


def _grant(context: PageContext) -> Grant:
    sites = [site for site in context.text("sites").split(",") if site.strip()] or None
    trial = context.text("trial").strip() or None
    return Grant.model_validate({"role": context.text("role"), "trial": trial, "sites": sites})


def _create(context: PageContext) -> PrincipalWithToken:
    if empty := {name: "Fill this in." for name in ("name", "role") if not context.text(name).strip()}:
        raise FieldErrors(empty)
    organisation = context.text("organisation").strip() or None
    new = NewPrincipal(name=context.text("name"), organisation=organisation, grants=(_grant(context),))
    return principals.create(context.call, new)


def _show_invitation(context: PageContext, name: str) -> Response:
    invitation = logins.invite(context.call_for("invitation"), name)
    link = str(context.request.base_url).rstrip("/") + (invitation.path or "")
    return context.render(
        "people_secret.html",
        name=name,
        secret=link,
        expires_at=invitation.expires_at,
        repeated=invitation.notice,
    )


def _show_token(context: PageContext, system: PrincipalWithToken) -> Response:
    return context.render(
        "people_secret.html", name=system.name, secret=system.token, expires_at=None, repeated=system.notice
    )


def _confirm(context: PageContext, step: str, grant: HeldGrant | None = None) -> Response:
    account = _account(context)
    kind = directory(context.call).kind(account.name)
    return context.render("people_confirm.html", account=account, kind=kind, step=step, grant=grant)


@pages.get("/people", MANAGE)
def people(context: PageContext) -> Response:
    page = principals.list_principals(context.call, context.query("cursor"))
    return context.render("people.html", page=page, directory=directory(context.call))


@pages.get("/new-person", MANAGE)
def person_form(context: PageContext) -> Response:
    return context.render("people_new.html", person=True, directory=directory(context.call))


@pages.post("/new-person", MANAGE, again=person_form, error_fields=ERROR_FIELDS)
def invite_person(context: PageContext) -> Response:
    """The token is dropped unseen, so the admin holds nothing that acts as the person."""
    return _show_invitation(context, _create(context).name)


@pages.get("/new-system", MANAGE)
def system_form(context: PageContext) -> Response:
    return context.render("people_new.html", person=False, directory=directory(context.call))


@pages.post("/new-system", MANAGE, again=system_form, error_fields=ERROR_FIELDS)
def create_system(context: PageContext) -> Response:
    return _show_token(context, _create(context))


@pages.get("/people/{name}", MANAGE)
def account_page(context: PageContext) -> Response:
    return context.render("people_account.html", account=_account(context), directory=directory(context.call))


@pages.post("/people/{name}/grants", MANAGE, again=account_page, error_fields=ERROR_FIELDS)
def add_grant(context: PageContext) -> Response:
    return _back(
        context,
        principals.add_grant(context.call, context.param("name"), _grant(context)),
        "The role is granted.",
    )


def _held(context: PageContext) -> HeldGrant:
    for grant in _account(context).grants:
        if str(grant.id) == context.param("grant_id"):
            return grant
    raise NotFound("The account holds no such role now.")


@pages.get("/people/{name}/grants/{grant_id}/end", MANAGE)
def end_form(context: PageContext) -> Response:
    return _confirm(context, "end", _held(context))


@pages.post("/people/{name}/grants/{grant_id}/end", MANAGE, again=end_form)
def end_grant(context: PageContext) -> Response:
    return _back(
        context,
        principals.end_grant(context.call, context.param("name"), _held(context).id),
        "The role is ended.",
    )


@pages.get("/people/{name}/invitation", MANAGE)
def invitation_form(context: PageContext) -> Response:
    return _confirm(context, "invitation")


@pages.post("/people/{name}/invitation", MANAGE, again=invitation_form)
def invite_again(context: PageContext) -> Response:
    return _show_invitation(context, _account(context).name)


@pages.get("/people/{name}/rotate", MANAGE)
def rotate_form(context: PageContext) -> Response:
    return _confirm(context, "rotate")


@pages.post("/people/{name}/rotate", MANAGE, again=rotate_form)
def rotate(context: PageContext) -> Response:
    is_system = directory(context.call).kind(context.param("name")) == "system"
    account = principals.rotate(context.call, context.param("name"))
    if is_system:
        return _show_token(context, account)
    return _back(
        context, account, "Every sign-in of the account has ended, and its old token no longer works."
    )


@pages.get("/people/{name}/revoke", MANAGE)
def revoke_form(context: PageContext) -> Response:
    return _confirm(context, "revoke")


@pages.post("/people/{name}/revoke", MANAGE, again=revoke_form)
def revoke(context: PageContext) -> Response:
    return _back(context, principals.revoke(context.call, context.param("name")), "The account is revoked.")
