"""Collections that are returned a page at a time."""

import base64
import heapq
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
    return Page(items=list(found[:PAGE_SIZE]), next=cursor_after(found, name))


def cursor_after(found: Sequence[Item], name: Callable[[Item], str]) -> str | None:
    has_more = len(found) > PAGE_SIZE
    return base64.b16encode(name(found[PAGE_SIZE - 1]).encode()).decode() if has_more else None


def page_after(items: Iterable[Item], name: Callable[[Item], str], cursor: str | None) -> Page[Item]:
    """A page of a collection that is small enough to sort in memory."""
    return page_of(first_after(items, name, cursor), name)


def first_after(items: Iterable[Item], name: Callable[[Item], str], cursor: str | None) -> list[Item]:
    """Up to PAGE_SIZE + 1 of them, by name."""
    after = read_cursor(cursor)
    return heapq.nsmallest(PAGE_SIZE + 1, (item for item in items if name(item) > after), key=name)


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
