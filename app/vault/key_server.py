"""A transit key in OpenBao or Vault, which wraps the master key. The transit key never leaves its server."""

import base64
import re
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import httpx

from app.core.errors import UnusableInput
from app.core.hosts import is_loopback
from app.core.settings import Settings
from app.tabular.documents import read_text

SECONDS = 5
ASSOCIATED_DATA = b"sealedlot master key"
_PATH = re.compile(r"(?:/v1)?(?P<mount>(?:/[\w.-]+)+?)(?:/keys|/encrypt|/decrypt)?/(?P<name>[\w.-]+)/?")
_CAUSES = {
    400: "cannot use that key: it is missing, or is not the one that this database was wrapped with",
    403: "refuses the token: it has expired or is revoked, or its policy lacks `update` on this path",
    404: "has no transit engine or key at that path",
    503: "is sealed, or is being maintained",
}


@dataclass(frozen=True)
class KeyServer:
    origin: str
    mount: str
    name: str
    token_file: Path

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        if settings.key_url is None:
            return None
        return cls.at(settings.key_url, settings.key_token_file, "SEALEDLOT_KEY_URL")

    @classmethod
    def at(cls, given: str, token_file: Path | None, source: str) -> Self:
        unusable = UnusableInput(
            f"{source} must read like https://bao.example.org:8200/v1/transit/keys/NAME."
        )
        try:
            url = httpx.URL(given.strip())
        except httpx.InvalidURL:
            raise unusable from None
        path = _PATH.fullmatch(url.path)
        if not path or path["name"] == "keys" or path["mount"] == "/v1" or url.userinfo or url.query:
            raise unusable
        if not url.host or (url.scheme != "https" and (url.scheme != "http" or not is_loopback(url.host))):
            raise UnusableInput(f"{source} must use HTTPS. Plain HTTP is for loopback only.")
        if token_file is None:
            raise UnusableInput(f"{source} needs SEALEDLOT_KEY_TOKEN_FILE, a file that holds the token.")
        return cls(f"{url.scheme}://{url.netloc.decode()}", path["mount"], path["name"], token_file)

    def wrap(self, key: bytes) -> bytes:
        """It is unwrapped again at once, so that a token which may only encrypt locks nobody out."""
        wrapped = self._call("encrypt", {"plaintext": base64.b64encode(key).decode()}, "ciphertext").encode()
        if self.unwrap(wrapped) != key:
            raise self._failure("gave another key back than it was given")
        return wrapped

    def unwrap(self, wrapped: bytes) -> bytes:
        plain = self._call("decrypt", {"ciphertext": wrapped.decode(errors="replace")}, "plaintext")
        try:
            return base64.b64decode(plain, validate=True)
        except ValueError:
            raise self._failure("did not answer as OpenBao or Vault does") from None

    def _call(self, operation: str, body: dict[str, str], wanted: str) -> str:
        path = f"/v1{self.mount}/{operation}/{self.name}"
        try:
            reply = httpx.post(
                self.origin + path,
                json=body | {"associated_data": base64.b64encode(ASSOCIATED_DATA).decode()},
                headers={"X-Vault-Token": self._token()},
                timeout=SECONDS,
                verify=ssl.create_default_context(),
                trust_env=False,
            )
        except httpx.TimeoutException:
            raise self._failure(f"did not answer within {SECONDS} seconds") from None
        except httpx.HTTPError as error:
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            cause = "has a certificate that is not trusted" if is_untrusted else "cannot be reached"
            raise self._failure(cause) from None
        if reply.status_code != 200:
            raise self._failure(
                f"{_CAUSES.get(reply.status_code, 'failed')} (HTTP {reply.status_code} at {path})"
            )
        try:
            return str(reply.json()["data"][wanted])
        except (ValueError, LookupError, TypeError):
            raise self._failure("did not answer as OpenBao or Vault does") from None

    def _token(self) -> str:
        """Read at each use, so that an agent can renew it."""
        try:
            token = read_text(self.token_file).strip()
        except OSError as error:
            raise UnusableInput(
                f"The token file {self.token_file} cannot be read: {error.strerror}."
            ) from None
        if not re.fullmatch(r"[!-~]+", token):
            raise UnusableInput(f"The token file {self.token_file} must hold the token and nothing else.")
        return token

    def _failure(self, cause: str) -> UnusableInput:
        return UnusableInput(f"The key server at {self.origin} {cause}.")
