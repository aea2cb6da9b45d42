"""Accounts: inviting people, creating systems, granting roles, rotating and revoking."""

from typing import get_args
from urllib.parse import quote

from starlette.responses import Response

from app.access import principals
from app.access.models import HeldGrant, NewPrincipal, Principal, PrincipalWithToken
from app.console.context import PageContext
from app.console.forms import EMPTY, FieldErrors, Form
from app.console.grant_fields import typed_grant
from app.console.inputs import one_of, optional
from app.console.pages import Pages
from app.core.errors import AlreadyExists, NotFound, Refusal, RoleConflict
from app.core.permissions import Action, Role
from app.integrations.mail import failures
from app.people import accounts, addresses, directory
from app.people.grants import lifts_blinding
from app.web.downloads import streamed

pages = Pages()

LONGEST_NOTICE = 900  # It travels in a cookie.
MANAGE = Action.MANAGE_PRINCIPALS
ERROR_FIELDS: dict[type[Refusal], str] = {AlreadyExists: "name", RoleConflict: "role"}


def _account(context: PageContext) -> directory.ListedPrincipal:
    return directory.view(context.call, context.param("name"))


def _back(
    context: PageContext, account: Principal, notice: str, warnings: list[str] | None = None
) -> Response:
    """An admin who has ended their own role can no longer see the account's page."""
    was_admin = context.may(MANAGE)
    shut_out = account.name == context.call.caller.name and was_admin and not account.is_admin
    path = "/" if shut_out else f"/people/{quote(account.name, safe='')}"
    if warnings:
        return context.redirect(path, " ".join([notice, *warnings])[:LONGEST_NOTICE], "warn")
    return context.redirect(path, notice)


def _create(context: PageContext) -> PrincipalWithToken:
    if empty := {name: EMPTY for name in ("name", "role") if not context.text(name).strip()}:
        raise FieldErrors(empty)
    new = NewPrincipal(
        name=context.text("name"),
        email=optional(context, "email"),
        organisation=optional(context, "organisation"),
        grants=(typed_grant(context),),
    )
    return accounts.create(context.call, new)


def _show_invitation(context: PageContext, name: str, warnings: list[str] | None = None) -> Response:
    invitation = accounts.invite(context.call_for("invitation"), name)
    return context.render(
        "people_secret.html",
        name=name,
        secret=context.link(invitation.path or ""),
        expires_at=invitation.expires_at,
        repeated=invitation.notice,
        mailed=invitation.mailed,
        warnings=warnings or (),
    )


def _show_token(context: PageContext, system: PrincipalWithToken) -> Response:
    return context.render(
        "people_secret.html",
        name=system.name,
        secret=system.token,
        expires_at=None,
        repeated=system.notice,
        mailed=False,
        warnings=system.warnings or (),
    )


def _confirm(context: PageContext, step: str, grant: HeldGrant | None = None) -> Response:
    account = _account(context)
    return context.render(
        "people_confirm.html",
        account=account,
        kind=account.status,
        step=step,
        grant=grant,
        unblinds=grant and lifts_blinding(account, grant),
    )


@pages.get("/people", Action.INVITE)
def people(context: PageContext) -> Response:
    statuses: tuple[directory.Status, ...] = get_args(directory.Status)
    search = directory.Search(
        text=context.query("q"),
        role=one_of(context, "role", tuple(Role)),
        trial=context.query("trial"),
        status=one_of(context, "status", statuses),
    )
    return context.render(
        "people.html",
        page=directory.list_principals(context.call, search, context.query("cursor")),
        trials=directory.sites_by_trial(context.call),
        roles=tuple(Role),
        f=Form("search"),
        troubled=failures.count_troubled(context.call) if context.may(Action.VIEW_MAIL) else 0,
    )


@pages.get("/access/{trial}", Action.LIST_ACCESS)
def export_access(context: PageContext) -> Response:
    format = one_of(context, "format", ("csv", "xlsx")) or "csv"
    return streamed(directory.export_access(context.call, context.param("trial"), format))


@pages.get("/mail", Action.VIEW_MAIL)
def mail(context: PageContext) -> Response:
    statuses: tuple[failures.Status, ...] = get_args(failures.Status)
    page = failures.list_mail(context.call, one_of(context, "status", statuses), context.query("cursor"))
    return context.render("mail.html", page=page, statuses=statuses)


@pages.get("/new-person", Action.INVITE)
def person_form(context: PageContext) -> Response:
    return context.render("people_new.html", person=True, trials=directory.sites_by_trial(context.call))


@pages.post("/new-person", Action.INVITE, again=person_form, error_fields=ERROR_FIELDS)
def invite_person(context: PageContext) -> Response:
    """The token is dropped unseen, so the inviter holds nothing that acts as the person."""
    created = _create(context)
    return _show_invitation(context, created.name, created.warnings)


@pages.get("/new-system", Action.INVITE)
def system_form(context: PageContext) -> Response:
    return context.render("people_new.html", person=False, trials=directory.sites_by_trial(context.call))


@pages.post("/new-system", Action.INVITE, again=system_form, error_fields=ERROR_FIELDS)
def create_system(context: PageContext) -> Response:
    return _show_token(context, _create(context))


@pages.get("/people/{name}", Action.INVITE)
def account_page(context: PageContext) -> Response:
    trials = directory.sites_by_trial(context.call)
    return context.render("people_account.html", account=_account(context), trials=trials)


@pages.post("/people/{name}/email", MANAGE, again=account_page)
def set_email(context: PageContext) -> Response:
    new = addresses.NewEmail(email=optional(context, "email"))
    account = addresses.set_email(context.call, context.param("name"), new)
    return _back(context, account, "The address is saved.", account.warnings)


@pages.post("/people/{name}/grants", Action.INVITE, again=account_page, error_fields=ERROR_FIELDS)
def add_grant(context: PageContext) -> Response:
    account = accounts.add_grant(context.call, context.param("name"), typed_grant(context))
    return _back(context, account, "The role is granted.", account.warnings)


def _held(context: PageContext) -> HeldGrant:
    for grant in _account(context).grants:
        if str(grant.id) == context.param("grant_id"):
            return grant
    raise NotFound("The account holds no such role now.")


@pages.get("/people/{name}/grants/{grant_id}/end", Action.INVITE)
def end_form(context: PageContext) -> Response:
    return _confirm(context, "end", _held(context))


@pages.post("/people/{name}/grants/{grant_id}/end", Action.INVITE, again=end_form)
def end_grant(context: PageContext) -> Response:
    account = accounts.end_grant(context.call, context.param("name"), _held(context).id)
    return _back(context, account, "The role is ended.", account.warnings)


@pages.get("/people/{name}/invitation", Action.INVITE)
def invitation_form(context: PageContext) -> Response:
    return _confirm(context, "invitation")


@pages.post("/people/{name}/invitation", Action.INVITE, again=invitation_form)
def invite_again(context: PageContext) -> Response:
    return _show_invitation(context, _account(context).name)


@pages.get("/people/{name}/rotate", MANAGE)
def rotate_form(context: PageContext) -> Response:
    return _confirm(context, "rotate")


@pages.post("/people/{name}/rotate", MANAGE, again=rotate_form)
def rotate(context: PageContext) -> Response:
    is_system = _account(context).status == "system"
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
