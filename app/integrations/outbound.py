"""The only way in which the service calls out."""

import asyncio
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import httpx

from app import __version__
from app.core.errors import HostNotAllowed, InvalidRequest
from app.core.hosts import is_loopback
from app.core.settings import Settings
from app.core.text import quoted

SECONDS = 20.0
MAX_REPLY = 2**16


class NoReply(Exception):
    """Why a call got no usable reply, in our own words. A peer's text could hold an arm."""


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes


def check_url(settings: Settings, text: str) -> httpx.URL:
    """Refuses before any name is looked up. The URL that was checked is the one that is called."""
    try:
        url = httpx.URL(text)
        host, port = url.host.lower(), url.port or (443 if url.scheme == "https" else 80)
    except (httpx.InvalidURL, ValueError):
        raise InvalidRequest("The URL cannot be read.") from None
    if url.scheme not in ("http", "https") or not host or url.userinfo or not 0 < port < 2**16:
        raise InvalidRequest("The URL must read https://HOST/PATH, with no user name or password.")
    written = f"[{host}]" if ":" in host else host
    allowed = {name.strip().lower() for name in settings.outbound_hosts.split(",")}
    if allowed.isdisjoint([host, written, f"{written}:{port}"]):
        raise HostNotAllowed(f"The host {quoted(host)} is not listed in SEALEDLOT_OUTBOUND_HOSTS.")
    if url.scheme != "https" and not is_loopback(host):
        raise InvalidRequest("The URL must use HTTPS. Plain HTTP is for loopback only.")
    return url


class Outbound:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return ssl.create_default_context()

    async def post(
        self,
        url: str,
        *,
        content: bytes | None = None,
        form: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        seconds: float = SECONDS,
        max_reply: int | None = MAX_REPLY,
        is_a_setting: bool = False,
    ) -> Reply:
        """No redirect is followed. With `max_reply` None, the reply's body is not read at all.

        A URL that is one of the operator's own settings need not be on the list of hosts.
        """
        try:
            # The operator may have taken the host off the list since it was stored.
            checked = httpx.URL(url) if is_a_setting else check_url(self._settings, url)
        except (HostNotAllowed, InvalidRequest, httpx.InvalidURL) as refusal:
            raise NoReply(str(refusal)) from None
        # Nothing is decompressed, so the limit bounds memory.
        own = {"User-Agent": f"sealedlot/{__version__}", "Accept-Encoding": "identity"}
        try:
            async with (
                asyncio.timeout(seconds),
                httpx.AsyncClient(verify=self._tls, trust_env=False, timeout=None, headers=own) as client,
                client.stream("POST", checked, content=content, data=form, headers=headers) as response,
            ):
                return Reply(response.status_code, await _read(response, max_reply) if max_reply else b"")
        except TimeoutError:
            raise NoReply(f"There was no whole reply within {seconds:g} seconds.") from None
        except httpx.ConnectError as error:
            untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            raise NoReply(
                "The host's certificate is not trusted." if untrusted else "The host cannot be reached."
            ) from None
        except httpx.HTTPError:
            raise NoReply("The connection broke.") from None


async def _read(response: httpx.Response, limit: int) -> bytes:
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += chunk
        if len(body) > limit:
            raise NoReply(f"The reply is larger than the limit of {limit:,} bytes.")
    return bytes(body)
