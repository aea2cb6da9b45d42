"""What follows the design form: a preview or an uploaded list, a rehearsal, and sealing."""

import itertools
from functools import lru_cache

from starlette.responses import Response

from app import refusals
from app.console.amending import BAD_FILE
from app.console.asking import Ask
from app.console.design_fields import METHODS
from app.console.design_reading import in_form_words
from app.console.once import once
from app.console.pages import Pages
from app.console.typed import WITH_A_FILE, one_of, require_tick, typed_columns, typed_upload
from app.permissions import Action
from app.randomization.assessment.plot import plot
from app.randomization.assessment.report import USUAL_LIMIT, Assessment, assess
from app.randomization.assessment.warnings import imbalance_limit
from app.randomization.design import Design
from app.randomization.sample import sample_schema
from app.randomization.schema import COLUMNS, Schema
from app.tabular.writing import Download, table_chunks
from app.trials import drafts, importing, rehearsing, sealing
from app.trials.first_checkpoint import first_checkpoint
from app.trials.trial import State
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}/design")

ROWS_SHOWN = 12
USUAL_N, MOST_N, LONGEST_BLOCK = 100, 1000, 36
MARK = "SAMPLE: not for use"


def _back(ask: Ask, notice: str = "") -> Response:
    return ask.redirect(f"{ask.home}/design", notice)


def _draw(ask: Ask) -> int:
    return _count(ask.query("draw"), 10**6) or 1


def _count(text: str, most: int) -> int | None:
    return int(text) if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= most else None


def _sample(ask: Ask, design: Design) -> Schema:
    """The download matches the page. The seed comes from a key, so no trial can be given it."""
    seed = ask.store.keyring.digest("sample", f"{design.id}/{_draw(ask)}".encode()).hex()
    return sample_schema(design, seed)


def _header(design: Design) -> list[str]:
    return [*COLUMNS, *(factor.name for factor in design.factors)]


@lru_cache(maxsize=8)
def _assessed(document: str, n: int) -> Assessment:
    """Whole blocks are drawn, for the alternatives too, so the work grows with them as well as with n."""
    design = Design.model_validate_json(document)
    total = sum(design.ratio)
    if (imbalance_limit(design.method, total) or USUAL_LIMIT) * total > LONGEST_BLOCK:
        raise refusals.UnusableInput(
            "This design's blocks, limit or ratio are too large to assess here. "
            "Use the command sealedlot assess."
        )
    return assess(design, n)


@pages.get("/preview", Action.EDIT_DRAFT)
def preview(ask: Ask) -> Response:
    design = drafts.view_design(ask.call, ask.trial.id)
    if ask.trial.state is not State.DRAFT or design.allocation == "imported":
        return _back(ask)
    assessment, problem = None, ""
    typed = ask.query("n") or str(min(USUAL_N, design.list_count * (design.slots_per_stratum or 1)))
    if (n := _count(typed, MOST_N)) is None:
        problem = f"Give a whole number from 1 to {MOST_N:,}. For more, use the command sealedlot assess."
    else:
        try:
            assessment = _assessed(design.model_dump_json(), n)
        except refusals.UnusableInput as too_large:
            problem = str(too_large)
    # The usual n is not the trial's size, so it must raise no warning about thin strata.
    warnings = assessment.warnings if assessment and ask.query("n") else ask.trial.warnings or ()
    schema = None if design.has_one_list else _sample(ask, design)
    return ask.render(
        "design/preview.html",
        n=typed,
        problem=problem,
        assessment=assessment,
        plot=assessment and plot(assessment),
        warnings=list(map(in_form_words, warnings)),
        schema=schema,
        header=_header(design),
        rows=schema and list(itertools.islice(schema.rows(), ROWS_SHOWN)),
        lists=design.list_count,
        draw=_draw(ask),
    )


@pages.get("/sample", Action.EDIT_DRAFT)
def download_sample(ask: Ask) -> Response:
    design = drafts.view_design(ask.call, ask.trial.id)
    if ask.trial.state is not State.DRAFT or design.allocation != "generated":
        return _back(ask)
    format = one_of(ask, "format", ("csv", "xlsx")) or "csv"
    rows = ((MARK, *row) for row in _sample(ask, design).rows())
    chunks = table_chunks(format, ["sample", *_header(design)], rows, "Sample")
    return streamed(Download(f"{design.id}-SAMPLE", format, chunks))


@pages.get("/list", Action.IMPORT_LIST)
def list_form(ask: Ask) -> Response:
    if ask.trial.has_list is None and not ask.errors:
        return _back(ask)
    return ask.render("design/list.html")


@pages.post("/list", Action.IMPORT_LIST, again=list_form, blame=BAD_FILE, limit=WITH_A_FILE)
def upload(ask: Ask) -> Response:
    report = importing.upload_list(ask.call, ask.trial.id, typed_upload(ask), typed_columns(ask))
    return ask.render("design/report.html", report=report)


@pages.get("/rehearse", Action.EDIT_DRAFT)
def rehearsal_form(ask: Ask) -> Response:
    return ask.render("design/rehearse.html")


@pages.post("/rehearse", Action.EDIT_DRAFT, again=rehearsal_form)
def rehearse(ask: Ask) -> Response:
    copy = rehearsing.rehearse(once(ask), ask.trial.id)
    said = f"This is a test-mode copy with a throwaway list. The trial {ask.trial.id} is unchanged."
    return ask.redirect(f"/trials/{copy.id}/enroll", said)


@pages.get("/seal", Action.SEAL)
def seal_form(ask: Ask) -> Response:
    if ask.trial.state is not State.DRAFT:
        return _back(ask)
    shown = drafts.fingerprint(drafts.view_design(ask.call, ask.trial.id))
    warnings = list(map(in_form_words, ask.trial.warnings or ()))
    return ask.render("design/seal.html", methods=METHODS, shown=shown, warnings=warnings)


@pages.post("/seal", Action.SEAL, again=seal_form)
def seal(ask: Ask) -> Response:
    """A second click finds the trial sealed, and leads to the same checkpoint."""
    if ask.trial.state is State.DRAFT:
        require_tick(ask, "sure")
        if ask.text("shown") != drafts.fingerprint(drafts.view_design(ask.call, ask.trial.id)):
            raise refusals.WrongState("The draft was changed after you opened this page. Read it again.")
        sealing.seal(ask.call, ask.trial.id)
    return _back(ask, "The trial is sealed.")


@pages.get("/checkpoint", Action.SEAL)
def download_checkpoint(ask: Ask) -> Response:
    note = first_checkpoint(ask.call, ask.trial.id)
    return streamed(Download(f"{ask.trial.id}-first-checkpoint", "txt", iter([note.encode()])))
