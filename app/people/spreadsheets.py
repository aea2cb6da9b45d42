"""Reading a spreadsheet of people to invite: a row for each role that someone is to have."""

import re
from typing import NamedTuple

from pydantic import ValidationError

from app.access.models import NewPrincipal
from app.core.errors import FieldError, InvalidList
from app.core.permissions import MAY_HAVE_SITES, Grant
from app.core.text import fold, listed, quoted
from app.core.validation import Model, mistakes
from app.tabular.reading import Column, read_table
from app.web.uploads import Upload, refusing_bad_tables

MAX_ROWS = 2000
MOST_SAID = 20
HEADINGS = {
    "name": ("name", "full name", "user", "username", "user name", "account", "person"),
    "role": ("role",),
    "email": ("email", "e-mail", "mail", "email address", "e-mail address"),
    "organisation": ("organisation", "organization", "institution", "hospital"),
    "trial": ("trial", "trial id", "study"),
    "sites": ("sites", "site", "site codes", "site code", "centre", "center"),
    "blinded": ("blinded", "blind"),
}
YES_OR_NO = dict.fromkeys(("yes", "y", "true", "1", "x"), True) | dict.fromkeys(
    ("", "no", "n", "false", "0"), False
)


class Wanted(Model):
    """One row: a person, with one grant."""

    row: int
    person: NewPrincipal


def refusal_of(problems: dict[int, str]) -> InvalidList:
    """All of a file's problems at once, by row."""
    errors = [
        FieldError("file", InvalidList.code, f"Row {row}: {said}") for row, said in sorted(problems.items())
    ]
    more = f" And {len(errors) - MOST_SAID:,} more rows." if errors[MOST_SAID:] else ""
    return InvalidList(" ".join(error.message for error in errors[:MOST_SAID]) + more, errors=errors)


class PeopleFile(NamedTuple):
    wanted: list[Wanted]
    taken: str
    ignored: list[str]


def read_people(upload: Upload, trial: str | None) -> PeopleFile:
    """`trial` is for the rows that name none."""
    columns = [
        Column(key, names, f"the heading {key}", required=key in ("name", "role"))
        for key, names in HEADINGS.items()
    ]
    wanted = []
    problems = {}
    with refusing_bad_tables():
        table = read_table(upload.data, columns, upload.options)
        unread = list(table.unread.values())
        if unclear := [quoted(heading) for heading in unread if re.search("blind|mask", fold(heading))]:
            raise InvalidList(f"If the column {listed(unclear)} says who must see no arm, head it: blinded.")
        for count, row in enumerate(table.rows, 1):
            if count > MAX_ROWS:
                raise InvalidList(f"A file of people can have {MAX_ROWS:,} rows at most.")
            cells = dict.fromkeys(HEADINGS, "") | {key: row.cells[at] for key, at in table.index.items()}
            try:
                wanted.append(Wanted(row=row.number, person=_person(cells, trial)))
            except ValidationError as invalid:
                problems[row.number] = " ".join(mistake.explanation for mistake in mistakes(invalid.errors()))
            except ValueError as wrong:
                problems[row.number] = str(wrong)
    if problems:
        raise refusal_of(problems)
    if not wanted:
        raise InvalidList("The file has nobody below its header.")
    return PeopleFile(wanted, table.taken, table.left_out())


def _person(cells: dict[str, str], trial: str | None) -> NewPrincipal:
    if fold(cells["blinded"]) not in YES_OR_NO:
        raise ValueError(f"Under blinded, write yes or no in place of {quoted(cells['blinded'])}.")
    role = fold(cells["role"])
    sites = [site.strip() for site in re.split("[,;]", cells["sites"]) if site.strip()]
    if role in MAY_HAVE_SITES and not sites:
        raise ValueError("Under sites, name their sites' codes, or write: all.")
    grant = Grant.model_validate(
        {
            "role": role,
            "trial": fold(cells["trial"]) or (None if role == "admin" else trial),
            "sites": None if fold(cells["sites"]) in ("all", "all sites") else sites or None,
            "blinded": YES_OR_NO[fold(cells["blinded"])],
        }
    )
    named = {
        "name": cells["name"],
        "email": cells["email"] or None,
        "organisation": cells["organisation"] or None,
    }
    return NewPrincipal.model_validate({**named, "grants": [grant]})
