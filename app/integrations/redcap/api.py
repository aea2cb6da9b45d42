"""Calls to REDCap's API. Its error texts echo values, so none of them leaves this module."""

import asyncio
import json
import time
from dataclasses import dataclass, field
from typing import Any

import httpx
from sqlalchemy import text

from app.core.errors import RedcapUnavailable
from app.integrations.outbound import SECONDS, NoReply, Outbound
from app.integrations.redcap.tables import hosts
from app.storage.store import Store

GAP_MS = 300  # 200 calls a minute. At 600, REDCap bans the address.
LONGEST_WAIT_MS = 10_000
MAX_REPLY = 2**25

RIGHTS = {
    "dag": "API Export, and Data Access Groups",
    "formEventMapping": "API Export, and in some versions Project Setup/Design",
    "repeatingFormsEvents": "API Export, and Project Setup/Design",
    "record": "API Export, API Import/Update, and full export rights to the mapped forms",
}

Item = dict[str, str]

_TAKE_TURN = text(
    "INSERT INTO redcap_hosts (host, turn) VALUES (:host, :now) ON CONFLICT (host) DO UPDATE "
    "SET turn = CASE WHEN redcap_hosts.turn + :gap > :now THEN redcap_hosts.turn + :gap ELSE :now END "
    "WHERE redcap_hosts.turn < :latest"
)


class Rejected(Exception):
    """REDCap understood the call and said no."""


class Denied(RedcapUnavailable):
    """REDCap would not give something to this token."""

    def __init__(self, content: str) -> None:
        right = RIGHTS.get(content, "API Export")
        super().__init__(
            f"REDCap refused the token, or its right to `{content}`. Its user needs: {right}. "
            "Or else the project has changed."
        )


def take_turn(store: Store, host: str) -> float:
    """Books the host's next free moment, and returns it in Unix seconds."""
    with store.write() as tx:
        now = int(time.time() * 1000)
        values = {"host": host, "now": now, "gap": GAP_MS, "latest": now + LONGEST_WAIT_MS}
        # Two statements, since SQLite has RETURNING only from 3.35. The first locks the row.
        is_booked = tx.connection.execute(_TAKE_TURN, values).rowcount == 1
        (booked,) = tx.find(hosts, host=host)
    if not is_booked:
        raise RedcapUnavailable("Too many calls are waiting for this REDCap host.")
    return booked["turn"] / 1000


@dataclass(frozen=True)
class Api:
    store: Store
    outbound: Outbound
    url: str
    token: str = field(repr=False)

    async def project(self) -> Item:
        return _texts(await self._read("project", {}, SECONDS))

    async def export(self, content: str, more: Item | None = None, seconds: float = SECONDS) -> list[Item]:
        reply = await self._read(content, more or {}, seconds)
        if not isinstance(reply, list):
            raise _not_redcap()
        return [_texts(item) for item in reply]

    async def write(self, rows: list[Item]) -> None:
        options = {"type": "flat", "overwriteBehavior": "normal", "forceAutoNumber": "false"}
        reply = await self._call("record", options | {"data": json.dumps(rows)}, SECONDS)
        if _texts(reply).get("count") != "1":
            raise Rejected

    async def _read(self, content: str, more: Item, seconds: float) -> Any:
        try:
            return await self._call(content, more, seconds)
        except Rejected:
            raise Denied(content) from None

    async def _call(self, content: str, more: Item, seconds: float) -> Any:
        turn = await asyncio.to_thread(take_turn, self.store, httpx.URL(self.url).host)
        await asyncio.sleep(turn - time.time())
        form = {"token": self.token, "content": content, "format": "json", "returnFormat": "json"} | more
        try:
            reply = await self.outbound.post(self.url, form=form, seconds=seconds, max_reply=MAX_REPLY)
        except NoReply as failure:
            raise RedcapUnavailable(f"REDCap did not answer. {failure}") from None
        if reply.status in (401, 403):
            raise Denied(content)
        if reply.status not in (200, 400):
            raise RedcapUnavailable(f"REDCap answered {reply.status}.")
        try:
            parsed = await asyncio.to_thread(json.loads, reply.body)
        except (ValueError, RecursionError):
            raise _not_redcap() from None
        if reply.status == 400 or (isinstance(parsed, dict) and "error" in parsed):
            raise Rejected
        return parsed


def _texts(item: Any) -> Item:
    if not isinstance(item, dict):
        raise _not_redcap()
    return {name: "" if value is None else str(value) for name, value in item.items()}


def _not_redcap() -> RedcapUnavailable:
    return RedcapUnavailable("The reply was not the JSON of REDCap's API, whose URL ends in /api/.")
