"""What follows the design form: a preview or an uploaded list, a rehearsal, and sealing."""

import itertools
from functools import lru_cache
from hashlib import sha256

from starlette.responses import Response

from app.console.context import PageContext
from app.console.design.parser import in_form_words
from app.console.inputs import WITH_A_FILE, one_of, require_tick, typed_columns, typed_upload
from app.console.pages import Pages
from app.console.running import BAD_FILE
from app.core import errors
from app.core.permissions import Action
from app.core.text import compact_json
from app.design.design import Design, Part
from app.planning.assess.plot import plot
from app.planning.assess.report import USUAL_LIMIT, Assessment, assess
from app.planning.schema.sample import sample_schema
from app.planning.schema.schema import COLUMNS, Schema
from app.rehearsals.rehearse import rehearse as make_rehearsal
from app.tabular.writing import Download, table_chunks
from app.trials import drafts, imports, sealing
from app.trials.logs import first_checkpoint
from app.trials.trial import State
from app.trials.views import NOT_STAMPED
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}/design")

ROWS_SHOWN = 12
USUAL_N, MOST_N, LONGEST_BLOCK = 100, 1000, 36
MARK = "SAMPLE: not for use"


def _back(context: PageContext, notice: str = "") -> Response:
    return context.redirect(f"{context.home}/design", notice)


def _chosen(context: PageContext) -> Part:
    return drafts.view_design(context.call, context.trial.id).part(context.randomization)


def _draw(context: PageContext) -> int:
    return _count(context.query("draw"), 10**6) or 1


def _count(text: str, most: int) -> int | None:
    return int(text) if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= most else None


def _sample(context: PageContext, design: Design) -> Schema:
    """The download matches the page. The seed comes from a key, so no trial can be given it."""
    seed = context.store.keyring.digest("sample", f"{design.id}/{_draw(context)}".encode()).hex()
    return sample_schema(design, seed)


def _header(design: Design) -> list[str]:
    return [*COLUMNS, *(factor.name for factor in design.factors)]


@lru_cache(maxsize=8)
def _assessed(document: str, n: int) -> Assessment:
    """Whole blocks are drawn, for the alternatives too, so the work grows with them as well as with n."""
    design = Part.model_validate_json(document)
    total = sum(design.ratio)
    if (design.method.imbalance_limit(total) or USUAL_LIMIT) * total > LONGEST_BLOCK:
        raise errors.UnusableInput(
            "This design's blocks, limit or ratio are too large to assess here. "
            "Use the command sealedlot assess."
        )
    return assess(design, n)


@pages.get("/preview", Action.EDIT_DRAFT)
def preview(context: PageContext) -> Response:
    design = _chosen(context)
    if context.trial.state is not State.DRAFT or design.allocation == "imported":
        return _back(context)
    assessment, problem = None, ""
    typed = context.query("n") or str(min(USUAL_N, design.list_count * (design.slots_per_stratum or 1)))
    if (n := _count(typed, MOST_N)) is None:
        problem = f"Give a whole number from 1 to {MOST_N:,}. For more, use the command sealedlot assess."
    elif context.query("n") or context.query("assess"):
        # Otherwise the page comes at once, and its script asks again for this part.
        try:
            assessment = _assessed(design.model_dump_json(), n)
        except errors.UnusableInput as too_large:
            problem = str(too_large)
    # The usual n is not the trial's size, so it must raise no warning about thin strata.
    warnings = assessment.warnings if assessment and context.query("n") else context.trial.warnings or ()
    schema = None if design.holds_numbers else _sample(context, design)
    return context.render(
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
        draw=_draw(context),
    )


@pages.get("/sample", Action.EDIT_DRAFT)
def download_sample(context: PageContext) -> Response:
    design = _chosen(context)
    if context.trial.state is not State.DRAFT or design.allocation != "generated" or design.holds_numbers:
        return _back(context)
    format = one_of(context, "format", ("csv", "xlsx")) or "csv"
    rows = ((MARK, *row) for row in _sample(context, design).rows())
    chunks = table_chunks(format, ["sample", *_header(design)], rows, "Sample")
    return streamed(Download(f"{design.id}-SAMPLE", format, chunks))


@pages.get("/list", Action.IMPORT_LIST)
def list_form(context: PageContext) -> Response:
    if context.trial.has_list is None and not context.errors:
        return _back(context)
    return context.render("design/list.html")


@pages.post("/list", Action.IMPORT_LIST, again=list_form, error_fields=BAD_FILE, limit=WITH_A_FILE)
def upload(context: PageContext) -> Response:
    report = imports.upload_list(
        context.call, context.trial.id, typed_upload(context), typed_columns(context)
    )
    return context.render("design/report.html", report=report)


@pages.get("/rehearse", Action.EDIT_DRAFT)
def rehearsal_form(context: PageContext) -> Response:
    return context.render("design/rehearse.html")


@pages.post("/rehearse", Action.EDIT_DRAFT, again=rehearsal_form)
def rehearse(context: PageContext) -> Response:
    copy = make_rehearsal(context.call, context.trial.id)
    said = f"This is a test-mode copy with a throwaway list. The trial {context.trial.id} is unchanged."
    return context.redirect(f"/trials/{copy.id}/enroll", said)


def _as_shown(context: PageContext) -> str:
    """Changes with the design, and with the warnings of an uploaded list."""
    design = drafts.fingerprint(drafts.view_design(context.call, context.trial.id))
    warnings = context.trial.list_warnings
    return design + sha256(compact_json(warnings)).hexdigest() if warnings else design


@pages.get("/seal", Action.SEAL)
def seal_form(context: PageContext) -> Response:
    if context.trial.state is not State.DRAFT:
        return _back(context)
    shown = _as_shown(context)
    warnings = list(map(in_form_words, context.trial.warnings or ()))
    return context.render("design/seal.html", shown=shown, warnings=warnings)


@pages.post("/seal", Action.SEAL, again=seal_form)
def seal(context: PageContext) -> Response:
    """A second click finds the trial sealed, and leads to the same checkpoint."""
    if context.trial.state is State.DRAFT:
        require_tick(context, "sure")
        if context.text("shown") != _as_shown(context):
            raise errors.WrongState("The draft was changed after you opened this page. Read it again.")
        if sealing.seal_and_await_stamp(context.call, context.trial.id).timestamped is False:
            return context.redirect(f"{context.home}/design", f"The trial is sealed. {NOT_STAMPED}", "warn")
    return _back(context, "The trial is sealed.")


@pages.get("/checkpoint", Action.SEAL)
def download_checkpoint(context: PageContext) -> Response:
    note = first_checkpoint(context.call, context.trial.id)
    return streamed(Download(f"{context.trial.id}-first-checkpoint", "txt", iter([note.encode()])))
