"""A server on loopback that records what it is sent, and answers as it is told."""

import asyncio
import json

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from tests.support.service import Served


class Receiver:
    def __init__(self):
        self.calls, self.status, self.headers, self.held, self.endless = [], 204, {}, False, False
        self._served = Served(self._answer)
        self.url = self._served.url + "/hook"

    async def _answer(self, scope, receive, send):
        if scope["type"] != "http":
            return
        request = Request(scope, receive)
        self.calls.append((dict(request.headers), await request.body()))
        while self.held:
            await asyncio.sleep(0.01)
        long = StreamingResponse(b"x" * 2**14 for _ in range(200))
        await (long if self.endless else Response(None, self.status, self.headers))(scope, receive, send)

    @property
    def messages(self):
        return [json.loads(body) for _, body in self.calls]

    def stop(self):
        self.held = False
        self._served.stop()
