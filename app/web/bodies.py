"""Request bodies: bounded, and parsed strictly."""

from typing import Any

from fastapi import Request
from starlette.requests import ClientDisconnect

from app.core.errors import InvalidRequest, TooLarge
from app.core.validation import strict_json

MAX_BODY = 2**20


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"The body is larger than the limit of {limit:,} bytes.")


async def read_body(request: Request, limit: int = MAX_BODY) -> bytes:
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise _too_large(limit)
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise _too_large(limit)
    except ClientDisconnect:
        raise InvalidRequest("The body ended early.") from None
    return bytes(body)


def parse_json(body: bytes) -> Any:
    try:
        return strict_json(body.decode().removeprefix("\ufeff")) if body else None
    except UnicodeDecodeError:
        raise InvalidRequest("The body is not UTF-8.") from None
    except ValueError as error:
        raise InvalidRequest(f"The body {error}.") from None


class JsonRequest(Request):
    """A request whose body is already parsed, whatever its Content-Type: `curl -d` sends the wrong one."""

    def __init__(self, request: Request, body: bytes) -> None:
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        super().__init__({**request.scope, "headers": headers}, request.receive)
        self._bytes, self._parsed = body, parse_json(body)

    async def body(self) -> bytes:
        return self._bytes

    async def json(self) -> Any:
        return self._parsed
