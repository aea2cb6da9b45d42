"""A trial's log and the service's: reading, downloading, verifying, and redacting a note."""

from typing import cast, get_args
from urllib.parse import urlencode

from starlette.datastructures import UploadFile
from starlette.responses import Response

from app.audit import entries, export, self_check
from app.audit.filters import Filters, event_kinds
from app.console.context import PageContext
from app.console.forms import FieldErrors, Form
from app.console.pages import Pages
from app.core.errors import InvalidRequest, NotFound
from app.core.permissions import Action
from app.core.validation import Reasoned
from app.tabular.writing import Download
from app.trials import logs
from app.web.downloads import streamed

pages = Pages()

TRIAL_LOG = "/trials/{trial_id}/audit"
FILTERS = ("participant", "actor", "since", "until", "event")


def _access(context: PageContext) -> export.LogAccess:
    return (
        logs.open_log(context.call, context.trial.id)
        if context.shown_trial
        else export.service_log(context.call)
    )


def _here(context: PageContext) -> str:
    return f"{context.home}/audit" if context.shown_trial else "/service-log"


def _filters(context: PageContext) -> Filters:
    return Filters.parse(*map(context.query, FILTERS))


def _bad_times(context: PageContext) -> dict[str, str]:
    errors = {}
    for name in ("since", "until"):
        try:
            Filters.parse(None, None, context.query(name), None)
        except InvalidRequest:
            errors[name] = "Write it like 2026-01-05 or 2026-01-05 09:30."
    return errors


def log(context: PageContext) -> Response:
    typed = {name: context.query(name) for name in FILTERS if context.query(name)}
    page = None
    if errors := _bad_times(context):
        context.errors, context.status = errors, InvalidRequest.status
    else:
        page = entries.browse(_access(context), _filters(context), context.query("cursor"))
    form = Form("filters", errors=errors)
    return context.render(
        "log.html", here=_here(context), page=page, f=form, filtered=urlencode(typed), kinds=event_kinds()
    )


def download(context: PageContext) -> Response:
    if (format := context.query("format") or "jsonl") not in get_args(export.Format):
        raise InvalidRequest("The format must be jsonl, csv or xlsx.")
    return streamed(export.export_log(_access(context), cast("export.Format", format), _filters(context)))


def checkpoint(context: PageContext) -> Response:
    access = _access(context)
    note = export.signed_checkpoint(context.store, access.name)
    return streamed(Download(f"{access.stem}-checkpoint", "txt", iter([note.encode()])))


def verifier_key(context: PageContext) -> Response:
    key = f"{context.store.keyring.signer.verifier_key}\n"
    return streamed(Download("verifier-key", "txt", iter([key.encode()])))


def verify_form(context: PageContext, verdict: self_check.Verdict | None = None) -> Response:
    return context.render("log_verify.html", here=_here(context), stem=_access(context).stem, verdict=verdict)


def typed_checkpoint(context: PageContext) -> self_check.KeptCheckpoint:
    upload = context.form.get("checkpoint")
    note = None
    if isinstance(upload, UploadFile) and upload.filename:
        note = context.file("checkpoint").decode("utf-8-sig", errors="replace")
        if len(note) > self_check.LONGEST_CHECKPOINT:
            raise FieldErrors({"checkpoint": "This is not a checkpoint, which is only a few lines long."})
    return self_check.KeptCheckpoint(checkpoint=note)


def verify(context: PageContext) -> Response:
    return verify_form(context, self_check.verify(_access(context), typed_checkpoint(context)))


for path, action in ((TRIAL_LOG, Action.READ_LOG), ("/service-log", Action.READ_SERVICE_LOG)):
    pages.get(path, action)(log)
    pages.get(f"{path}/download", action)(download)
    pages.get(f"{path}/checkpoint", action)(checkpoint)
    pages.get(f"{path}/key", action)(verifier_key)
    pages.get(f"{path}/verify", action)(verify_form)
    pages.post(f"{path}/verify", action, again=verify_form, error_fields={InvalidRequest: "checkpoint"})(
        verify
    )


@pages.get(TRIAL_LOG + "/notes/{entry}", Action.REDACT)
def redaction_form(context: PageContext) -> Response:
    if not (entry := entries.one_entry(_access(context), context.param("entry"))).has_note:
        raise NotFound(f"Entry {entry.seq} has no note.")
    return context.render("log_redact.html", here=_here(context), entry=entry)


@pages.post(TRIAL_LOG + "/notes/{entry}", Action.REDACT, again=redaction_form)
def redact(context: PageContext) -> Response:
    reason = Reasoned(reason=context.text("reason")).reason
    seq = entries.one_entry(_access(context), context.param("entry")).seq
    logs.redact(context.call, context.trial.id, logs.Redaction(entry=seq, reason=reason))
    return context.redirect(_here(context), f"The note of entry {seq} is redacted.")
