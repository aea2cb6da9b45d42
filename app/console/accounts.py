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
from app.console.asking import SESSION_COOKIE, Ask
from app.console.forms import FieldErrors
from app.console.pages import Pages
from app.permissions import Action
from app.trials.views import list_trials
from app.validation import Model

pages = Pages()

OWN_PAGE = re.compile(r"(/[\w~%.-]+)+(\?[\w~%.=&+-]*)?", re.ASCII)
BROWSER_COOKIE = "sealedlot_browser"
# Hashing takes memory and needs no account. In its own threads, a flood of it stalls no other page.
_hashing = ThreadPoolExecutor(2, thread_name_prefix="sign-in")
TOTP_SECRET = re.compile(r"[A-Z2-7]{32}")


class NewPassword(Model):
    new_password: logins.Password


def _new_password(ask: Ask) -> str:
    password = NewPassword(new_password=ask.text("new_password")).new_password
    if ask.text("repeated") != password:
        raise FieldErrors({"repeated": "The two passwords differ."})
    return password


@pages.get("/", Action.LIST_TRIALS)
def start(ask: Ask) -> Response:
    return ask.render("start.html", trials=list_trials(ask.call, ask.query("cursor")))


@pages.get("/sign-in", None)
def sign_in_form(ask: Ask) -> Response:
    return ask.render("sign_in.html", next=ask.text("next") or ask.query("next"))


@pages.post("/sign-in", None, again=sign_in_form)
async def sign_in(ask: Ask) -> Response:
    name, marks = ask.text("name"), ask.request.cookies.get(BROWSER_COOKIE, "").split(".")
    attempt = partial(sessions.sign_in, ask.store, name, ask.text("password"), ask.text("code"), marks)
    cookie = await asyncio.get_running_loop().run_in_executor(_hashing, attempt)
    response = ask.redirect(ask.text("next") if OWN_PAGE.fullmatch(ask.text("next")) else "/")
    ask.set_cookie(response, SESSION_COOKIE, cookie)
    # A ward's computer is shared, so it remembers several people.
    newest = list(dict.fromkeys([sessions.browser_mark(ask.store, name), *filter(str.isalnum, marks)]))[:20]
    ask.set_cookie(response, BROWSER_COOKIE, ".".join(newest), seconds=365 * 24 * 3600)
    return response


@pages.post("/sign-out", Action.IDENTIFY)
def sign_out(ask: Ask) -> Response:
    sessions.sign_out(ask.session)
    response = ask.redirect("/sign-in", "You are signed out.")
    ask.set_cookie(response, SESSION_COOKIE, "")
    return response


@pages.get("/invitation/{secret}", None)
def invitation(ask: Ask) -> Response:
    return ask.render("invitation.html", name=logins.invited_name(ask.store, ask.param("secret")))


@pages.post("/invitation/{secret}", None, again=invitation)
def accept_invitation(ask: Ask) -> Response:
    logins.accept_invitation(ask.store, ask.param("secret"), _new_password(ask))
    return ask.redirect("/sign-in", "Your password is set. Sign in with it.")


@pages.get("/account", Action.IDENTIFY)
def account(ask: Ask) -> Response:
    # After a wrong code, the secret that the app has just scanned is kept.
    secret = ask.text("secret")
    if not TOTP_SECRET.fullmatch(secret):
        secret = base64.b32encode(secrets.token_bytes(20)).decode()
    address = logins.totp(secret).get_provisioning_uri(ask.session.principal.name, "Sealedlot")
    picture = segno.make(address).svg_inline(scale=4, light="#fff", title="A code to scan with the app")
    return ask.render("account.html", secret=secret, picture=Markup(picture))


@pages.post("/account/password", Action.IDENTIFY, again=account)
def change_password(ask: Ask) -> Response:
    sessions.change_password(ask.session, ask.text("password"), _new_password(ask))
    return ask.redirect("/sign-in", "Your password is changed. Sign in with the new one.")


@pages.post("/account/codes", Action.IDENTIFY, again=account)
def set_up_codes(ask: Ask) -> Response:
    if not TOTP_SECRET.fullmatch(ask.text("secret")):
        raise FieldErrors({"code": "Scan the picture again."})
    sessions.set_up_totp(ask.session, ask.text("password"), ask.text("secret"), ask.text("code"))
    return ask.redirect("/", "One-time codes are on. You will need one at each sign-in.")
