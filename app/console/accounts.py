"""Signing in, the start page, and a person's own account."""

import asyncio
import base64
import re
import secrets
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import segno
from markupsafe import Markup
from starlette.responses import Response

from app.access import logins, sessions
from app.console.context import SESSION_COOKIE, PageContext
from app.console.forms import FieldErrors
from app.console.pages import Pages
from app.core.permissions import Action
from app.core.validation import Model
from app.trials.views import list_trials

pages = Pages()

OWN_PAGE = re.compile(r"(/[\w~%.-]+)+(\?[\w~%.=&+-]*)?", re.ASCII)
BROWSER_COOKIE = "sealedlot_browser"
# Hashing takes memory and needs no account. In its own threads, a flood of it stalls no other page.
_hashing = ThreadPoolExecutor(2, thread_name_prefix="sign-in")
TOTP_SECRET = re.compile(r"[A-Z2-7]{32}")


class NewPassword(Model):
    new_password: logins.Password


def _new_password(context: PageContext) -> str:
    password = NewPassword(new_password=context.text("new_password")).new_password
    if context.text("repeated") != password:
        raise FieldErrors({"repeated": "The two passwords differ."})
    return password


@pages.get("/", Action.LIST_TRIALS)
def start(context: PageContext) -> Response:
    return context.render("start.html", trials=list_trials(context.call, context.query("cursor")))


@pages.get("/sign-in", None)
def sign_in_form(context: PageContext) -> Response:
    return context.render("sign_in.html", next=context.text("next") or context.query("next"))


@pages.post("/sign-in", None, again=sign_in_form)
async def sign_in(context: PageContext) -> Response:
    name, marks = context.text("name"), context.request.cookies.get(BROWSER_COOKIE, "").split(".")
    attempt = partial(
        sessions.sign_in, context.store, name, context.text("password"), context.text("code"), marks
    )
    cookie = await asyncio.get_running_loop().run_in_executor(_hashing, attempt)
    response = context.redirect(context.text("next") if OWN_PAGE.fullmatch(context.text("next")) else "/")
    context.set_cookie(response, SESSION_COOKIE, cookie)
    # A ward's computer is shared, so it remembers several people.
    newest = list(dict.fromkeys([sessions.browser_mark(context.store, name), *filter(str.isalnum, marks)]))[
        :20
    ]
    context.set_cookie(response, BROWSER_COOKIE, ".".join(newest), seconds=365 * 24 * 3600)
    return response


@pages.post("/sign-out", Action.IDENTIFY)
def sign_out(context: PageContext) -> Response:
    sessions.sign_out(context.session)
    response = context.redirect("/sign-in", "You are signed out.")
    context.set_cookie(response, SESSION_COOKIE, "")
    return response


@pages.get("/invitation/{secret}", None)
def invitation(context: PageContext) -> Response:
    return context.render("invitation.html", name=logins.invited_name(context.store, context.param("secret")))


@pages.post("/invitation/{secret}", None, again=invitation)
def accept_invitation(context: PageContext) -> Response:
    logins.accept_invitation(context.store, context.param("secret"), _new_password(context))
    return context.redirect("/sign-in", "Your password is set. Sign in with it.")


@pages.get("/account", Action.IDENTIFY)
def account(context: PageContext) -> Response:
    # After a wrong code, the secret that the app has just scanned is kept.
    secret = context.text("secret")
    if not TOTP_SECRET.fullmatch(secret):
        secret = base64.b32encode(secrets.token_bytes(20)).decode()
    address = logins.totp(secret).get_provisioning_uri(context.session.principal.name, "Sealedlot")
    picture = segno.make(address).svg_inline(scale=4, light="#fff", title="A code to scan with the app")
    return context.render("account.html", secret=secret, picture=Markup(picture))


@pages.post("/account/password", Action.IDENTIFY, again=account)
def change_password(context: PageContext) -> Response:
    sessions.change_password(context.session, context.text("password"), _new_password(context))
    return context.redirect("/sign-in", "Your password is changed. Sign in with the new one.")


@pages.post("/account/codes", Action.IDENTIFY, again=account)
def set_up_codes(context: PageContext) -> Response:
    if not TOTP_SECRET.fullmatch(context.text("secret")):
        raise FieldErrors({"code": "Scan the picture again."})
    sessions.set_up_totp(
        context.session, context.text("password"), context.text("secret"), context.text("code")
    )
    return context.redirect("/", "One-time codes are on. You will need one at each sign-in.")
