"""A real SMTP server on loopback, with TLS, a login and refusals."""

import email
import email.policy
import re
import socket
import ssl

import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.client import ok
from tests.support.service import wait_for

LOGIN = "unit:p%40ss"
PUBLIC_URL = "https://trials.example.org"


class Mailbox:
    """`refusals` has the reply that a recipient gets in place of 250."""

    def __init__(self, folder, scheme="smtp"):
        self.raw = []
        self.refusals = {}
        authority = trustme.CA()
        self.authority = folder / "authority.pem"
        authority.cert_pem.write_to_path(self.authority)
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert("127.0.0.1").configure_cert(tls)
        options = {
            "smtp": {},
            "smtps": {"ssl_context": tls, "auth_require_tls": False},
            "smtp+starttls": {"tls_context": tls, "require_starttls": True, "auth_required": True},
        }[scheme]
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self._server = Controller(self, "127.0.0.1", self.port, authenticator=self._check_login, **options)
        self._server.start()
        login = "" if scheme == "smtp" else f"{LOGIN}@"
        self.settings = {
            "smtp_url": f"{scheme}://{login}127.0.0.1:{self.port}",
            "mail_from": "Trials unit <trials@example.org>",
            "public_url": PUBLIC_URL,
        }

    def stop(self):
        self._server.stop()

    def _check_login(self, server, session, envelope, mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"unit", b"p@ss"), handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        self.raw.append((envelope.rcpt_tos, envelope.content))
        return "250 OK"

    def to(self, name, subject=""):
        own = (content for readers, content in list(self.raw) if readers == [f"{name}@example.org"])
        messages = (email.message_from_bytes(content, policy=email.policy.default) for content in own)
        return [message for message in messages if subject in message["Subject"]]

    def wait(self, name, subject=""):
        return wait_for(lambda: self.to(name, subject))[-1]


def text_of(message):
    return message.get_body().get_content()


def path_in(message):
    return re.search(rf"{PUBLIC_URL}(\S+)", text_of(message))[1]


def give_address(user, name):
    ok(
        user.service.admin.request(
            "PUT", f"/v1/principals/{user.name}/email", {"email": f"{name}@example.org"}
        )
    )
    return user


def wait_until_sent(service):
    wait_for(lambda: not ok(service.admin.get("/v1/mail", status="pending"))["items"])
