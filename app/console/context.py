"""One request for a page, with the ways to answer it."""

import re
import secrets
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args
from urllib.parse import quote, unquote

from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from app.access.sessions import Session
from app.console.forms import FieldErrors, Form
from app.console.navigation import TRIAL_MENU
from app.core.clock import in_zone
from app.core.context import Call, Repeat
from app.core.errors import Forbidden, NotFound, Unauthenticated
from app.core.names import MAIN
from app.core.permissions import Action
from app.core.text import as_text, counted, in_words, is_one_line, listed
from app.storage.store import Store
from app.trials.views import RandomizationView, TrialView

SESSION_COOKIE = "sealedlot_session"
VISITOR_COOKIE = "sealedlot_visitor"
NOTICE_COOKIE = "sealedlot_notice"
TURN_COOKIE = "sealedlot_turn"
KEY_FIELD = "idempotency_key"


@pass_context
def _moment(page: Context, time: str, site: str | None = None) -> str:
    """In the zone of that site, or else in the one that all of the reader's sites share, or else in UTC."""
    trial: TrialView | None = page.get("trial")
    return in_zone(time, trial.time_zone_at(site) if trial else None)


@pass_context
def _site_label(page: Context, code: str) -> str:
    site = page["trial"].sites_by_code.get(code)
    return f"{code} · {site.name}" if site and site.name else code


templates = Environment(
    loader=PackageLoader("app.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    auto_reload=False,
)
templates.filters |= {
    "moment": _moment,
    "utc": lambda time: in_zone(time, None),
    "site_label": _site_label,
    "segment": lambda text: quote(str(text), safe=""),
    "in_words": in_words,
    "as_text": as_text,
    "counted": counted,
    "listed": listed,
}
templates.filters["labelled"] = lambda named: [(name, item.label) for name, item in named.items()]
templates.filters["paired"] = lambda values: [(value, value) for value in values]


Tone = Literal["good", "info", "warn"]


@dataclass(frozen=True)
class Notice:
    """What the page after a change says, once."""

    text: str = ""
    tone: str = "good"
    # What the change has just issued, so that only this one page says to give it.
    issued: str = ""

    def __bool__(self) -> bool:
        return bool(self.text)

    def as_cookie(self) -> str:
        return quote("\n".join([self.tone, self.issued, self.text]))

    @classmethod
    def from_cookie(cls, cookie: str) -> "Notice":
        match unquote(cookie).split("\n", 2):
            case [tone, issued, text] if tone in get_args(Tone):
                return cls(text, tone, issued)
        return cls()


@dataclass
class PageContext:
    request: Request
    store: Store
    signed_in: Session | None = None
    shown_trial: TrialView | None = None
    form: FormData = field(default_factory=FormData)
    errors: dict[str, str] = field(default_factory=dict)
    status: int = 200
    # Whether the form that was sent is shown again with its idempotency key, since it may have taken effect.
    keep_key: bool = False
    repeat: Repeat = field(default_factory=Repeat)
    visitor: str = field(init=False)
    # Forms' keys come from this. It changes only when a change's answer reaches the browser, so a form that
    # is loaded again after a lost answer has the same key.
    turn: str = field(init=False)

    def __post_init__(self) -> None:
        self.visitor = self.request.cookies.get(VISITOR_COOKIE) or secrets.token_urlsafe(16)
        self.turn = self.request.cookies.get(TURN_COOKIE, "")

    @property
    def session(self) -> Session:
        if self.signed_in is None:
            raise Unauthenticated
        return self.signed_in

    @property
    def call(self) -> Call:
        """The signed-in person's call. A form that was sent gives it the form's idempotency key."""
        return self.call_for("")

    def call_for(self, step: str) -> Call:
        """The call for one of several changes that one form makes. Each needs a key of its own."""
        key = self.text(KEY_FIELD)[:100]
        return replace(
            self.session.call, idempotency_key=f"form/{key}/{step}" if key else None, repeat=self.repeat
        )

    @property
    def trial(self) -> TrialView:
        """The trial in the path, as the API would show it to this person."""
        if self.shown_trial is None:
            raise LookupError("this page has no trial")
        return self.shown_trial

    @property
    def home(self) -> str:
        return f"/trials/{self.shown_trial.id}" if self.shown_trial else ""

    @property
    def randomization(self) -> str:
        """The one that the form or the address names, or else the main one."""
        name = self.text("randomization") or self.query("randomization") or MAIN
        if name not in self.trial.parts:
            raise NotFound("The trial has no such randomization.")
        return name

    @property
    def part(self) -> RandomizationView:
        return self.trial.parts[self.randomization]

    def in_randomization(self, path: str) -> str:
        """The address of one of the trial's pages, for the same randomization."""
        query = "" if self.randomization == MAIN else f"?randomization={quote(self.randomization, safe='')}"
        return f"{self.home}{path}{query}"

    @property
    def csrf(self) -> str:
        bound_to = self.signed_in.hash if self.signed_in else self.visitor.encode(errors="replace")
        return self.store.keyring.digest("csrf", bound_to).hex()

    @property
    def typist(self) -> str:
        """Tells whose form this is, even after their session has ended."""
        return self.store.keyring.digest("typist", self.session.principal.name.encode()).hex()

    def link(self, path: str) -> str:
        """The whole address of one of the service's paths, to pass on."""
        return (self.store.settings.public_url or str(self.request.base_url)).rstrip("/") + path

    def may(self, action: Action | str, trial: TrialView | None = None) -> bool:
        """For showing a link or a form. The use case decides."""
        if isinstance(action, str):
            action = Action[action]
        trial = trial or self.shown_trial
        if action is Action.CREATE_TRIAL:
            trial = None
        try:
            self.call.caller.permit(
                action, trial.id if trial else None, rehearsal=bool(trial and trial.mode == "test")
            )
        except Forbidden:
            return False
        return True

    @property
    def deals_with_people(self) -> bool:
        """In any trial, whichever one is shown."""
        return any(grant.role in Action.INVITE.roles for grant in self.call.caller.grants)

    def menu(self, trial: TrialView) -> list[tuple[str, str]]:
        entries = (
            entry
            for entry in TRIAL_MENU
            if entry.applies(trial)
            and any(self.may(action, trial) for action in (entry.action, *entry.others))
        )
        return [(entry.label, f"/trials/{trial.id}{entry.path}") for entry in entries]

    def param(self, name: str) -> str:
        return str(self.request.path_params[name])

    def query(self, name: str) -> str:
        value = self.request.query_params.get(name, "").strip()
        return value if is_one_line(value) else ""

    def text(self, name: str) -> str:
        value = self.form.get(name, "")
        return value.replace("\r\n", "\n") if isinstance(value, str) else ""

    def texts(self, name: str) -> list[str]:
        return [value for value in self.form.getlist(name) if isinstance(value, str)]

    def file(self, name: str) -> bytes:
        upload = self.form.get(name)
        if not isinstance(upload, UploadFile) or not upload.filename:
            raise FieldErrors({name: "Choose a file."})
        return upload.file.read()

    def form_at(self, action: str) -> Form:
        """The state of the page's form that posts to `action`."""
        form_id = re.sub(r"\W+", "-", action).strip("-")
        sent = self.text("form") == action
        key = self.store.keyring.digest("form", repr((self.csrf, self.turn, action)).encode()).hex()
        if not sent:
            return Form(form_id, key=key)
        if self.keep_key:
            key = self.text(KEY_FIELD) or key
        return Form(form_id, self.form, self.errors, key)

    def render(self, template: str, **values: Any) -> Response:
        notice = Notice.from_cookie(self.request.cookies.get(NOTICE_COOKIE, ""))
        page = templates.get_template(template).render(
            context=self, trial=self.shown_trial, notice=notice, **values
        )
        response = HTMLResponse(page, self.status)
        if notice:
            self.set_cookie(response, NOTICE_COOKIE, "")
        if self.signed_in is None:
            self.set_cookie(response, VISITOR_COOKIE, self.visitor)
        return response

    def redirect(self, path: str, notice: str = "", tone: Tone = "good", issued: str = "") -> Response:
        """After a change, so that Back and a reload send nothing again. The notice is shown once."""
        response = RedirectResponse(path, 303)
        shown = Notice(notice, tone, issued)
        if self.repeat.happened:
            shown = Notice("That was done when this form was first sent. Nothing more was done now.", "info")
        if shown:
            self.set_cookie(response, NOTICE_COOKIE, shown.as_cookie())
        return response

    def set_cookie(self, response: Response, name: str, value: str, seconds: int | None = None) -> None:
        secure = self.request.url.scheme == "https"
        response.set_cookie(
            name, value, seconds if value else 0, httponly=True, samesite="lax", secure=secure
        )
