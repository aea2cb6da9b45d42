"""Signing in, the start page, and a person's own account."""

import asyncio
import base64
import re
import secrets
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import segno
from markupsafe import Markup
from starlette.background import BackgroundTask
from starlette.responses import Response

from app.access import logins, sessions
from app.console.context import SESSION_COOKIE, PageContext
from app.console.forms import FieldErrors
from app.console.inputs import optional
from app.console.pages import Pages
from app.core.addresses import Notice
from app.core.permissions import Action
from app.core.text import is_one_line
from app.core.validation import Model
from app.people import addresses, password_reset
from app.supply.status import view_supply
from app.trials.trial import RUNNING
from app.trials.views import list_trials

pages = Pages()

OWN_PAGE = re.compile(r"(/[\w~%.-]+)+(\?[\w~%.=&+-]*)?", re.ASCII)
BROWSER_COOKIE = "sealedlot_browser"
# Hashing takes memory and needs no account. In its own threads, a flood of it stalls no other page.
_hashing = ThreadPoolExecutor(2, thread_name_prefix="sign-in")
TOTP_SECRET = re.compile(r"[A-Z2-7]{32}")
LONGEST_ADDRESS = 254
NOTICES: dict[Notice, str] = {
    "enrollment": "The receipt for each enrollment or kit that I record",
    "low_list": "A list is running low",
    "low_stock": "Kits are running low",
    "order": "There is an order to pack",
    "expiry": "Kits are near their expiry",
    "redcap": "REDCap has stopped",
    "recovery": "A trial needs recovery",
    "checkpoint": "A trial's checkpoint",
}


class NewPassword(Model):
    new_password: logins.Password


def _new_password(context: PageContext) -> str:
    password = NewPassword(new_password=context.text("new_password")).new_password
    if context.text("repeated") != password:
        raise FieldErrors({"repeated": "The two passwords differ."})
    return password


@pages.get("/", Action.LIST_TRIALS)
def start(context: PageContext) -> Response:
    trials = list_trials(context.call, context.query("cursor"))
    supplied = (trial.id for trial in trials.items if trial.has_kits and trial.state in RUNNING)
    supply = {trial_id: view_supply(context.call, trial_id) for trial_id in supplied}
    return context.render("start.html", trials=trials, supply=supply)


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


@pages.get("/forgot-password", None)
def forgot_form(context: PageContext) -> Response:
    return context.render("forgot_password.html")


@pages.post("/forgot-password", None, again=forgot_form)
def ask_for_reset(context: PageContext) -> Response:
    """The work comes after the answer, so not even its delay tells whether the account exists."""
    who = context.text("who").strip()
    if not who or len(who) > LONGEST_ADDRESS or not is_one_line(who):
        raise FieldErrors({"who": "Give your account's name or its mail address."})
    said = "If that account has a password and a mail address, a link is on its way to it."
    response = context.redirect("/sign-in", said, "info")
    response.background = BackgroundTask(password_reset.ask_for_reset, context.store, who)
    return response


@pages.get("/new-password/{secret}", None)
def reset_form(context: PageContext) -> Response:
    name = password_reset.name_to_reset(context.store, context.param("secret"))
    return context.render("invitation.html", name=name)


@pages.post("/new-password/{secret}", None, again=reset_form)
def reset_password(context: PageContext) -> Response:
    password_reset.reset_password(context.store, context.param("secret"), _new_password(context))
    return context.redirect("/sign-in", "Your password is set. Sign in with it.")


@pages.get("/account", Action.IDENTIFY)
def account(context: PageContext) -> Response:
    # After a wrong code, the secret that the app has just scanned is kept.
    secret = context.text("secret")
    if not TOTP_SECRET.fullmatch(secret):
        secret = base64.b32encode(secrets.token_bytes(20)).decode()
    address = logins.totp(secret).get_provisioning_uri(context.session.principal.name, "Sealedlot")
    picture = segno.make(address).svg_inline(scale=4, light="#fff", title="A code to scan with the app")
    return context.render("account.html", secret=secret, picture=Markup(picture), notices=NOTICES)


@pages.post("/account/password", Action.IDENTIFY, again=account)
def change_password(context: PageContext) -> Response:
    sessions.change_password(context.session, context.text("password"), _new_password(context))
    return context.redirect("/sign-in", "Your password is changed. Sign in with the new one.")


@pages.post("/account/email", Action.IDENTIFY, again=account)
def change_email(context: PageContext) -> Response:
    new = addresses.NewEmail(email=optional(context, "email"))
    addresses.set_own_email(context.session, context.text("password"), new)
    return context.redirect("/account", "Your address is saved.")


@pages.post("/account/notices", Action.IDENTIFY, again=account)
def choose_notices(context: PageContext) -> Response:
    off = tuple(notice for notice in NOTICES if notice not in context.texts("on"))
    addresses.set_own_notices(context.call, addresses.NoticesOff(off=off))
    return context.redirect("/account", "Your choice is saved.")


@pages.post("/account/codes", Action.IDENTIFY, again=account)
def set_up_codes(context: PageContext) -> Response:
    if not TOTP_SECRET.fullmatch(context.text("secret")):
        raise FieldErrors({"code": "Scan the picture again."})
    sessions.set_up_totp(
        context.session, context.text("password"), context.text("secret"), context.text("code")
    )
    return context.redirect("/", "One-time codes are on. You will need one at each sign-in.")
