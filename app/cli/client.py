"""Calls to a running service, at SEALEDLOT_URL with SEALEDLOT_TOKEN."""

import json
import os
import re
import secrets
import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from app.cli.output import check_output, notice, working, write_file
from app.core.errors import Reader, Refusal, UnusableInput
from app.core.text import is_one_line, quoted

if TYPE_CHECKING:
    import ssl

    import httpx

DEFAULT_URL = "http://127.0.0.1:8000"
# Seconds before each further try of a call whose reply was lost.
RETRY_WAITS = (0.5, 1.0, 2.0)
# A refusal that blames one of these fields is mended by another command.
NEXT_COMMAND = {"list": "Use `sealedlot trial import`."}


OWN_COLUMNS = ("arm", "site", "code", "order", "kit", "lot", "expires", "status")


class Refused(Exception):
    """The service said no, or could not be reached. Commands exit 1."""


class Unreachable(Refused):
    """Nothing was sent."""


class NoAnswer(Refused):
    """The call may have taken effect."""


@dataclass
class IdempotencyKeys:
    """The keys of one command's changes. Given the same `first`, a second run of it makes the same keys."""

    first: str = field(default_factory=lambda: secrets.token_hex(16))
    used: int = 0

    def start(self, given: str | None) -> None:
        if given is not None and not re.fullmatch(r"[!-~]{1,200}", given):
            raise UnusableInput("--idempotency-key takes 1 to 200 ASCII characters, with no spaces.")
        self.first = given or secrets.token_hex(16)
        self.used = 0

    def next(self) -> str:
        self.used += 1
        return self.first if self.used == 1 else f"{self.first}/{self.used}"


keys = IdempotencyKeys()


def service_url() -> str:
    return os.environ.get("SEALEDLOT_URL", "").strip().rstrip("/") or DEFAULT_URL


def route(*parts: object) -> str:
    """A path under /v1 in which users' text stays one segment."""
    if any(not str(part).strip(".") for part in parts):
        raise UnusableInput("A name or number is empty.")
    return "/v1/" + "/".join(quote(str(part), safe="", errors="replace") for part in parts)


def _trusted_roots() -> "ssl.SSLContext":
    """The system's certificates, which hold a hospital's own, and the usual public ones.

    Where SSL_CERT_FILE or SSL_CERT_DIR is set, that takes the place of the public ones.
    """
    import ssl

    import certifi

    if not service_url().lower().startswith("https"):
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    roots = ssl.create_default_context()
    if not (os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR")):
        roots.load_verify_locations(certifi.where())
    return roots


@contextmanager
def _reply(
    method: str, path: str, body: Any, query: dict[str, Any], key: str | None = None
) -> Iterator["httpx.Response"]:
    import httpx

    url = service_url()
    token = os.environ.get("SEALEDLOT_TOKEN", "").strip()
    if path != "/v1/verifier-key" and not (token and is_one_line(token)):
        raise UnusableInput("Set SEALEDLOT_TOKEN to your token, and SEALEDLOT_URL to the service's address.")
    headers = {b"Authorization": b"Bearer " + token.encode()} if token else {}
    if key:
        headers[b"Idempotency-Key"] = key.encode()
    try:
        with httpx.stream(
            method,
            url + path,
            params={name: value for name, value in query.items() if value is not None},
            content=body if body is None or isinstance(body, bytes) else json.dumps(body, default=str),
            headers=headers,
            timeout=httpx.Timeout(600, connect=10),
            verify=_trusted_roots(),
        ) as response:
            if not response.is_success:
                raise _refusal(response)
            yield response
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
        raise UnusableInput(f"SEALEDLOT_URL ({quoted(url)}) or an argument is unusable in a URL.") from None
    except (httpx.ConnectError, httpx.ConnectTimeout) as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise Refused(
                f"The certificate of {url} is not trusted ({error}). Nothing was sent. "
                "Add its authority to the system's certificates, or name that with SSL_CERT_FILE."
            ) from None
        raise Unreachable(f"Cannot reach the service at {url} ({error}). Nothing was sent.") from None
    except httpx.HTTPError as error:
        raise NoAnswer(f"The reply was cut short ({type(error).__name__}).") from None


def _refusal(response: "httpx.Response") -> Refused:
    """A problem, with the advice that suits a command."""
    status = response.status_code
    try:
        problem = json.loads(response.read())
        code = problem["code"]
        detail = problem["detail"]
    except (ValueError, KeyError, TypeError):
        if status >= 500:
            return NoAnswer(f"A proxy answered HTTP {status} in place of the service.")
        return Refused(f"The reply was HTTP {status}, and not Sealedlot's. Check SEALEDLOT_URL.")
    kind = next((kind for kind in Refusal.__subclasses__() if kind.code == code), None)
    if kind is None or "cause" not in problem:
        return Refused(f"{detail} [{code}]")
    refusal = kind(problem["cause"])
    if refusal.may_have_taken_effect:
        return NoAnswer(f"{refusal.cause} [{code}]")
    fields = [error["field"] for error in problem.get("errors", [])]
    sentences = [
        refusal.explain(Reader.COMMAND),
        *(NEXT_COMMAND[name] for name in fields if name in NEXT_COMMAND),
    ]
    return Refused(f"{' '.join(sentences)} [{code}]")


class Reply(dict[str, Any]):
    """A reply's JSON."""

    is_repeat = False
    """Whether a call that would have made something found it made already."""


def call(method: str, path: str, body: Any = None, **query: Any) -> Reply:
    """Make a call, and try it again where its reply is lost. Its idempotency key makes that safe."""
    key = None if method == "GET" else keys.next()
    with working("Waiting for the service"):
        try:
            return _call_until_answered(partial(_call_once, method, path, body, query, key))
        except NoAnswer as lost:
            cause = str(lost)
        except KeyboardInterrupt:
            cause = "The command was interrupted."
    if key is None:
        raise Refused(f"{cause} Nothing was changed.")
    raise Refused(
        f"{cause} It may have taken effect. To find out, and do nothing twice, run the same command again "
        f"as: sealedlot --idempotency-key {shlex.quote(keys.first)} ..."
    )


def _call_until_answered(attempt: Callable[[], Reply]) -> Reply:
    try:
        return attempt()
    except NoAnswer as first_failure:
        lost = first_failure
    for wait in RETRY_WAITS:
        time.sleep(wait)
        try:
            return attempt()
        except (NoAnswer, Unreachable):
            continue
        except Refused as refused:
            raise NoAnswer(f"{lost} A further try was refused ({refused}) As for the first:") from None
    raise lost


def _call_once(method: str, path: str, body: Any, query: dict[str, Any], key: str | None) -> Reply:
    with _reply(method, path, body, query, key) as response:
        try:
            reply = Reply(json.loads(response.read()))
        except (ValueError, TypeError):
            raise Refused("The reply was not Sealedlot's. Check SEALEDLOT_URL.") from None
    reply.is_repeat = response.status_code == 200
    if "idempotent-replayed" in response.headers:
        notice("An earlier try did this, and this is its reply. Nothing more was done now.")
    return reply


def upload(method: str, path: str, file: Path, **query: Any) -> dict[str, Any]:
    """Send a table. Where a refusal names a query parameter, it is given as the flag."""
    from app.tabular.reading import read_file

    try:
        return call(method, path, read_file(file), **query)
    except Refused as error:
        raise Refused(with_flags(str(error))) from None


def with_flags(sentence: str) -> str:
    return re.sub(r"the parameter `(.+?)`", _as_flag, sentence)


def _as_flag(parameter: re.Match[str]) -> str:
    name = parameter[1]
    if name.endswith("_column") and name.removesuffix("_column") not in OWN_COLUMNS:
        return f"--factor-column {name.removesuffix('_column')}=COLUMN"
    return f"--{name.replace('_', '-')}"


def all_items(path: str, **query: Any) -> Iterator[dict[str, Any]]:
    page = call("GET", path, **query)
    yield from page["items"]
    while page["next"]:
        page = call("GET", path, cursor=page["next"], **query)
        yield from page["items"]


def download(path: str, output: Path | None, **query: Any) -> None:
    check_output(output, query.get("format"))
    if output is None:
        with _reply("GET", path, None, query) as response:
            write_file(None, response.iter_bytes())
        return
    with working(f"Downloading {output}"), _reply("GET", path, None, query) as response:
        write_file(output, response.iter_bytes())
    notice(f"Wrote {output}.")


def format_for(output: Path | None, given: str | None, *formats: str) -> str:
    """The format asked for, else the file's ending, else the first of those possible."""
    ending = output.suffix.lower().removeprefix(".") if output else ""
    if given is not None and given not in formats:
        raise UnusableInput(f"--format must be one of: {', '.join(formats)}.")
    return given or (ending if ending in formats else formats[0])
