"""What was typed into a form, kept briefly in an encrypted cookie that opens for its typist alone."""

import base64
import json
import zlib
from contextlib import suppress
from dataclasses import dataclass

from starlette.datastructures import FormData
from starlette.responses import Response

from app.console.context import PageContext
from app.core.clock import later, now
from app.core.errors import DataDamaged
from app.proof.events import SERVICE_LOG
from app.storage.keyring import Address, Purpose

KEPT_SECONDS = 30 * 60
LONGEST_COOKIE = 3900
NEVER_KEPT = ("csrf", "password", "new_password", "repeated", "secret", "token", "seed")


@dataclass(frozen=True)
class KeptForm:
    path: str
    typed: FormData


@dataclass(frozen=True)
class FormCookie:
    name: str

    def packed(self, context: PageContext, typist: str, label: str) -> str | None:
        """The cookie's value for the form that was just sent. None if that is too long for a cookie."""
        typed = [
            (name, value)
            for name, value in context.form.multi_items()
            if isinstance(value, str) and name not in NEVER_KEPT
        ]
        plain = zlib.compress(json.dumps([later(KEPT_SECONDS), context.request.url.path, typed]).encode())
        with context.store.read() as tx:
            value = base64.urlsafe_b64encode(tx.encrypt(plain, self._address(typist, label))).decode()
        return value if len(value) <= LONGEST_COOKIE else None

    def keep(self, context: PageContext, response: Response, value: str) -> None:
        context.set_cookie(response, self.name, value, KEPT_SECONDS)

    def forget(self, context: PageContext, response: Response) -> Response:
        context.set_cookie(response, self.name, "")
        return response

    def open(self, context: PageContext, label: str) -> KeptForm | None:
        """None unless the signed-in person typed it, and not long ago."""
        if not (value := context.request.cookies.get(self.name)):
            return None
        with suppress(ValueError, DataDamaged), context.store.read() as tx:
            plain = tx.decrypt(base64.urlsafe_b64decode(value), self._address(context.typist, label))
            until, path, typed = json.loads(zlib.decompress(plain))
            if until > now():
                return KeptForm(path, FormData([(name, text) for name, text in typed]))
        return None

    def _address(self, typist: str, label: str) -> Address:
        return Address(SERVICE_LOG, Purpose.FORM, (self.name, typist, label))


INTERRUPTED = FormCookie("sealedlot_interrupted")
UNDER_REVIEW = FormCookie("sealedlot_review")
