"""The labels of the mapped choices and groups, as they were when the connection was made.

Records hold raw codes. REDCap lets anyone recode a choice, and works a group's unique name out afresh on each
request, so a code means what it meant only while its label is the same.
"""

from collections.abc import Iterator, Mapping

from app.core.errors import WrongState
from app.core.text import fold, quoted
from app.integrations.redcap.api import Api
from app.integrations.redcap.dictionary import Variable, read_groups, read_variables
from app.integrations.redcap.mapping import GROUP, Answer, Cell, Coded, Resolved

Labels = dict[str, dict[str, str]]
"""By field, and then by raw code."""

MOST_SAID = 6


class ProjectChanged(WrongState):
    """The connector stays stopped until the project is as it was, or someone connects again."""

    def __init__(self, changes: list[str]) -> None:
        more = f" And {len(changes) - MOST_SAID} more." if changes[MOST_SAID:] else ""
        super().__init__(
            "The connector has stopped, since the project has changed. "
            f"{' '.join(changes[:MOST_SAID])}{more} Undo that, or check the records and the settings, "
            "and connect again."
        )


def labels_of(cells: list[Cell], variables: Mapping[str, Variable], groups: dict[str, str]) -> Labels:
    labels: Labels = {}
    for cell in cells:
        if cell.field == GROUP:
            labels[GROUP] = groups
        elif cell.field in variables:
            labels[cell.field] = variables[cell.field].labels
    return labels


async def read_labels(api: Api, cells: list[Cell]) -> Labels:
    groups = await read_groups(api) if any(cell.field == GROUP for cell in cells) else {}
    return labels_of(cells, await read_variables(api), groups)


def _subject(field: str, code: str) -> str:
    return f"The group {quoted(code)}" if field == GROUP else f"The choice {quoted(code)} of {field}"


def changes(cells: list[Cell], stored: Labels, fresh: Labels) -> Iterator[str]:
    """A code that was only added changes no meaning. A record that holds it is not enrolled."""
    for field in dict.fromkeys(cell.field for cell in cells if cell.field in stored):
        if field not in fresh:
            yield f"The field {field} is gone."
            continue
        if fresh[field] and not stored[field]:
            yield f"The field {field} was text, and has choices now."
        for code, label in stored[field].items():
            if code not in fresh[field]:
                yield f"{_subject(field, code)}, which was {quoted(label)}, is gone."
            elif fold(fresh[field][code]) != fold(label):
                yield f"{_subject(field, code)} was {quoted(label)}, and is now {quoted(fresh[field][code])}."


def _meanings(mapping: Resolved) -> dict[str, dict[str, str]]:
    meanings: dict[str, dict[str, str]] = {}
    for cell in mapping.cells:
        if isinstance(cell, Coded):
            meanings[cell.field] = cell.choices
        elif isinstance(cell, Answer):
            meanings[cell.field] = {cell.value: "yes"}
    return meanings


def stale_settings(old: Resolved, old_labels: Labels, new: Resolved, new_labels: Labels) -> Iterator[str]:
    """Where settings that name raw codes were sent again, though a label has moved to another code."""
    old_meanings = _meanings(old)
    for field, meanings in _meanings(new).items():
        code_was = {fold(label): code for code, label in old_labels.get(field, {}).items()}
        for code, label in new_labels.get(field, {}).items():
            former = code_was.get(fold(label), code)
            meant = old_meanings.get(field, {})
            kept_its_meaning = code in meanings and meanings[code] == meant.get(code)
            if former != code and kept_its_meaning and meanings[code] != meant.get(former):
                yield (
                    f"{_subject(field, code)} is now {quoted(label)}, which was {quoted(former)}, but the "
                    "settings give it its old meaning. Correct them."
                )
