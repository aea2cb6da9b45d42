"""A trial's log and the service's: reading, downloading, verifying, and redacting a note."""

from typing import cast, get_args
from urllib.parse import urlencode

from starlette.datastructures import UploadFile
from starlette.responses import Response

from app.audit import browsing, export, self_check
from app.audit.filters import Filters
from app.console.asking import Ask
from app.console.forms import FieldErrors, Form
from app.console.pages import Pages
from app.permissions import Action
from app.refusals import InvalidRequest, NotFound
from app.tabular.writing import Download
from app.trials import auditing
from app.validation import Reasoned
from app.web.downloads import streamed

pages = Pages()

TRIAL_LOG = "/trials/{trial_id}/audit"
FILTERS = ("participant", "actor", "since", "until")


def _access(ask: Ask) -> export.LogAccess:
    return auditing.open_log(ask.call, ask.trial.id) if ask.shown_trial else export.service_log(ask.call)


def _here(ask: Ask) -> str:
    return f"{ask.home}/audit" if ask.shown_trial else "/service-log"


def _filters(ask: Ask) -> Filters:
    return Filters.parse(*map(ask.query, FILTERS))


def _bad_times(ask: Ask) -> dict[str, str]:
    errors = {}
    for name in ("since", "until"):
        try:
            Filters.parse(None, None, ask.query(name), None)
        except InvalidRequest:
            errors[name] = "Write it like 2026-01-05 or 2026-01-05 09:30."
    return errors


def log(ask: Ask) -> Response:
    typed = {name: ask.query(name) for name in FILTERS if ask.query(name)}
    page = None
    if errors := _bad_times(ask):
        ask.errors, ask.status = errors, InvalidRequest.status
    else:
        page = browsing.browse(_access(ask), _filters(ask), ask.query("cursor"))
    form = Form("filters", errors=errors)
    return ask.render("log.html", here=_here(ask), page=page, f=form, filtered=urlencode(typed))


def download(ask: Ask) -> Response:
    if (format := ask.query("format") or "jsonl") not in get_args(export.Format):
        raise InvalidRequest("The format must be jsonl, csv or xlsx.")
    return streamed(export.export_log(_access(ask), cast("export.Format", format), _filters(ask)))


def checkpoint(ask: Ask) -> Response:
    access = _access(ask)
    note = export.signed_checkpoint(ask.store, access.name)
    return streamed(Download(f"{access.stem}-checkpoint", "txt", iter([note.encode()])))


def verifier_key(ask: Ask) -> Response:
    key = f"{ask.store.keyring.signer.verifier_key}\n"
    return streamed(Download("verifier-key", "txt", iter([key.encode()])))


def verify_form(ask: Ask, verdict: self_check.Verdict | None = None) -> Response:
    return ask.render("log_verify.html", here=_here(ask), stem=_access(ask).stem, verdict=verdict)


def verify(ask: Ask) -> Response:
    upload, note = ask.form.get("checkpoint"), None
    if isinstance(upload, UploadFile) and upload.filename:
        note = ask.file("checkpoint").decode("utf-8-sig", errors="replace")
        if len(note) > self_check.LONGEST_CHECKPOINT:
            raise FieldErrors({"checkpoint": "This is not a checkpoint, which is only six lines long."})
    return verify_form(ask, self_check.verify(_access(ask), self_check.KeptCheckpoint(checkpoint=note)))


for path, action in ((TRIAL_LOG, Action.READ_LOG), ("/service-log", Action.READ_SERVICE_LOG)):
    pages.get(path, action)(log)
    pages.get(f"{path}/download", action)(download)
    pages.get(f"{path}/checkpoint", action)(checkpoint)
    pages.get(f"{path}/key", action)(verifier_key)
    pages.get(f"{path}/verify", action)(verify_form)
    pages.post(f"{path}/verify", action, again=verify_form, blame={InvalidRequest: "checkpoint"})(verify)


@pages.get(TRIAL_LOG + "/notes/{entry}", Action.REDACT)
def redaction_form(ask: Ask) -> Response:
    if not (entry := browsing.one_entry(_access(ask), ask.param("entry"))).has_note:
        raise NotFound(f"Entry {entry.seq} has no note.")
    return ask.render("log_redact.html", here=_here(ask), entry=entry)


@pages.post(TRIAL_LOG + "/notes/{entry}", Action.REDACT, again=redaction_form)
def redact(ask: Ask) -> Response:
    reason = Reasoned(reason=ask.text("reason")).reason
    seq = browsing.one_entry(_access(ask), ask.param("entry")).seq
    auditing.redact(ask.call, ask.trial.id, auditing.Redaction(entry=seq, reason=reason))
    return ask.redirect(_here(ask), f"The note of entry {seq} is redacted.")
