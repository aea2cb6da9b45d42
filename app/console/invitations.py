"""Inviting many people from a spreadsheet: the file, a preview, and the links."""

from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError
from starlette.responses import Response

from app.console.context import PageContext
from app.console.inputs import WITH_A_FILE, optional, typed_upload
from app.console.pages import Pages
from app.core.errors import InvalidList, InvalidRequest, TooLarge
from app.core.permissions import Action
from app.people import directory, many
from app.people.spreadsheets import MAX_ROWS, Wanted, read_people

pages = Pages("/invitations")

ROWS: TypeAdapter[list[Wanted]] = TypeAdapter(Annotated[list[Wanted], Field(max_length=MAX_ROWS)])


@pages.get("", Action.INVITE)
def file_form(context: PageContext) -> Response:
    return context.render("invitations.html", trials=directory.sites_by_trial(context.call))


@pages.post(
    "",
    Action.INVITE,
    again=file_form,
    error_fields={InvalidList: "file", TooLarge: "file"},
    limit=WITH_A_FILE,
)
def preview(context: PageContext) -> Response:
    people = read_people(typed_upload(context), optional(context, "trial"))
    invited = many.preview(context.call, people.wanted).from_file(people)
    return context.render("invited.html", invited=invited, rows=ROWS.dump_json(people.wanted).decode())


@pages.post("/confirm", Action.INVITE, limit=WITH_A_FILE)
def confirm(context: PageContext) -> Response:
    try:
        wanted = ROWS.validate_json(context.text("rows"))
    except ValidationError:
        raise InvalidRequest("The form cannot be read.") from None
    return context.render("invited.html", invited=many.invite_all(context.call, wanted), rows=None)
