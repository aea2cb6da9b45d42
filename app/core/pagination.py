"""Collections that are returned a page at a time."""

import base64
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, TypeVar

from pydantic import BaseModel, Field

from app.core.errors import InvalidRequest
from app.core.text import is_one_line

Item = TypeVar("Item")
PAGE_SIZE = 100


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last page.")


def page_of(found: Sequence[Item], name: Callable[[Item], str]) -> Page[Item]:
    """A page from up to PAGE_SIZE + 1 items. The cursor names the last one shown, so it tells nothing new."""
    items = list(found[:PAGE_SIZE])
    more = len(found) > PAGE_SIZE
    return Page(items=items, next=base64.b16encode(name(items[-1]).encode()).decode() if more else None)


def page_after(items: Iterable[Item], name: Callable[[Item], str], cursor: str | None) -> Page[Item]:
    """A page of a collection that is small enough to sort in memory."""
    after = read_cursor(cursor)
    return page_of(sorted((item for item in items if name(item) > after), key=name), name)


def read_cursor(cursor: str | None) -> str:
    """The name of the last item already shown, or "" for the first page."""
    try:
        name = base64.b16decode(cursor or "").decode()
    except ValueError:
        raise bad_cursor() from None
    if not is_one_line(name):
        raise bad_cursor()
    return name


def bad_cursor() -> InvalidRequest:
    return InvalidRequest("The cursor is not one that this collection gave.")
