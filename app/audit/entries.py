"""A log a page at a time, newest first."""

import math
import re
from contextlib import suppress

from pydantic import BaseModel, Field

from app.audit.export import LogAccess
from app.audit.filters import Filters
from app.audit.log import read_head
from app.audit.reader import ChainBroken, Entry, LogReader
from app.core.errors import NotFound
from app.core.pagination import PAGE_SIZE, Page, bad_cursor, page_of, read_cursor
from app.proof.events import event_of, sentence
from app.proof.events.logs import LogExported

SEQ = re.compile(r"[0-9]{1,18}")


class ShownEntry(BaseModel):
    seq: int
    time: str
    event: str
    actor: dict[str, str]
    sentence: str
    has_note: bool
    note: str | None = Field(description="Null where there is none, or it is withheld or redacted.")


class LogPage(Page[ShownEntry]):
    size: int = Field(description="How many entries the whole log has.")
    broken_at: int | None = Field(description="This entry fails its check. It and older ones are left out.")


def browse(access: LogAccess, filters: Filters, cursor: str | None) -> LogPage:
    last_shown = read_cursor(cursor)
    if last_shown and not SEQ.fullmatch(last_shown):
        raise bad_cursor()
    reader = _reader(access)
    before = int(last_shown) if last_shown else math.inf
    found, broken_at = [], None
    try:
        for entry in filters.apply(
            reader, lambda sieve, may_hold: reader.newest_first(sieve, before, may_hold)
        ):
            found.append(_shown(reader.with_note(entry)))
            if len(found) > PAGE_SIZE:
                break
    except ChainBroken as broken:
        broken_at = broken.seq
    page = page_of(found, lambda shown: str(shown.seq))
    return LogPage(items=page.items, next=page.next, size=reader.head.size, broken_at=broken_at)


def one_entry(access: LogAccess, seq: str) -> ShownEntry:
    reader = _reader(access)
    if not SEQ.fullmatch(seq) or not 1 <= int(seq) <= reader.head.size:
        raise NotFound("The log has no such entry.")
    return _shown(reader.with_note(next(reader.newest_first(before=int(seq) + 1, may_hold=lambda _: True))))


def _reader(access: LogAccess) -> LogReader:
    """Pages that one person reads with nothing logged between are one reading, so paging adds no entries."""
    with access.store.read() as tx:
        reader = LogReader(access.store, read_head(tx, access.name), access.unblinded)
    with suppress(ChainBroken):
        last = next(reader.newest_first())
        event = event_of(last)
        reading = isinstance(event, LogExported) and event.format == "page"
        if reading and last["actor"] == access.actor:
            return reader
    return access.logged_reader("page", Filters())


def _shown(entry: Entry) -> ShownEntry:
    return ShownEntry(
        **{name: entry[name] for name in ("seq", "time", "event", "actor")},
        sentence=sentence(entry) or entry["event"],
        has_note="note" in entry,
        note=entry.get("text"),
    )
