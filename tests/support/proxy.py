"""A reverse proxy on loopback that loses replies."""

import httpx
from starlette.requests import Request
from starlette.responses import Response

from tests.support.service import Served


class LossyProxy:
    """Passes every call on. The replies to the first few are replaced, one for each status in `failures`."""

    def __init__(self, service, *failures):
        self.failures = list(failures)
        self.keys = []
        self._service = service
        self._served = Served(self._app)
        self.url = self._served.url

    async def _app(self, scope, receive, send):
        if scope["type"] != "http":
            return
        request = Request(scope, receive)
        self.keys.append(request.headers.get("idempotency-key"))
        url = f"{self._service.url}{request.url.path}?{request.url.query}"
        async with httpx.AsyncClient(trust_env=False) as http:
            reply = await http.request(
                request.method, url, headers=request.headers.raw, content=await request.body()
            )
        response = Response(reply.content, reply.status_code, media_type=reply.headers["content-type"])
        if self.failures:
            response = Response("<h1>Bad gateway</h1>", self.failures.pop(0))
        await response(scope, receive, send)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._served.stop()
