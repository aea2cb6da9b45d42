"""Handing one message to the operator's mail server."""

import smtplib
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass, field
from email.headerregistry import Address
from email.message import EmailMessage
from email.utils import parseaddr
from pathlib import Path
from urllib.parse import unquote, urlsplit

from app.core.addresses import checked_address
from app.core.errors import UnusableInput
from app.core.settings import Settings
from app.integrations.outbox import Attempt, new_id
from app.storage.files import write_durably

PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}
SECONDS = 15  # for each of the server's answers
SENT = Attempt(None, None)


@dataclass(frozen=True)
class Server:
    scheme: str
    host: str
    port: int
    user: str
    password: str = field(repr=False)

    @classmethod
    def parse(cls, url: str) -> "Server":
        """An error never quotes the URL, which may hold a password."""
        with suppress(ValueError):
            parts = urlsplit(url)
            if (
                parts.scheme in PORTS
                and parts.hostname
                and not (parts.path.strip("/") or parts.query or parts.fragment)
            ):
                login = (unquote(parts.username or ""), unquote(parts.password or ""))
                return cls(parts.scheme, parts.hostname, parts.port or PORTS[parts.scheme], *login)
        raise UnusableInput(
            "SEALEDLOT_SMTP_URL must read smtp://HOST, smtp+starttls://HOST or smtps://HOST, perhaps with "
            "USER:PASSWORD@ before the host and :PORT after it. Percent-encode any sign in the user or "
            "password."
        )


@dataclass(frozen=True)
class Mailer:
    sender: Address
    public_url: str
    destination: Server | Path

    @classmethod
    def of(cls, settings: Settings) -> "Mailer | None":
        """None if mail is off. Refuses settings that cannot work."""
        destination = (
            Server.parse(settings.smtp_url.get_secret_value()) if settings.smtp_url else settings.mail_dir
        )
        if destination is None:
            return None
        if settings.public_url is None:
            raise UnusableInput("Mail needs SEALEDLOT_PUBLIC_URL, from which its links are built.")
        name, address = parseaddr(settings.mail_from or "")
        try:
            return cls(Address(name, addr_spec=checked_address(address)), settings.public_url, destination)
        except ValueError:
            raise UnusableInput(
                "Mail needs SEALEDLOT_MAIL_FROM, such as: Trials unit <trials@example.org>"
            ) from None

    def send(self, message: EmailMessage) -> Attempt:
        """A failure is told in our own words, since a server's could quote the message."""
        try:
            if isinstance(self.destination, Path):
                write_durably(self.destination / f"{new_id()}.eml", message.as_string(), replace=True)
            else:
                _submit(self.destination, message)
        except smtplib.SMTPRecipientsRefused as refused:
            ((code, _),) = refused.recipients.values()
            return Attempt(
                code, f"The mail server refused the recipient's address ({code}).", is_final=code >= 500
            )
        except smtplib.SMTPDataError as refused:
            code = refused.smtp_code
            return Attempt(code, f"The mail server refused the message ({code}).", is_final=code >= 500)
        except (OSError, UnicodeError) as error:
            # The operator can mend these, so the message waits.
            return Attempt(None, _in_words(error))
        return SENT


def _submit(server: Server, message: EmailMessage) -> None:
    """It never falls back to plain text, and accepts only a trusted certificate for the host."""
    if server.scheme == "smtps":
        client: smtplib.SMTP = smtplib.SMTP_SSL(
            server.host, server.port, timeout=SECONDS, context=ssl.create_default_context()
        )
    else:
        client = smtplib.SMTP(server.host, server.port, timeout=SECONDS)
    with closing(client):
        if server.scheme == "smtp+starttls":
            client.starttls(context=ssl.create_default_context())
        if server.user:
            client.login(server.user, server.password)
        client.send_message(message)
        # The message is accepted, however the farewell goes.
        with suppress(OSError):
            client.quit()


def _in_words(error: Exception) -> str:
    match error:
        case smtplib.SMTPAuthenticationError():
            return f"The mail server refused the login ({error.smtp_code}). Check the user and the password."
        case smtplib.SMTPSenderRefused(smtp_code=530):
            return (
                "The mail server wants TLS or a login first (530). "
                "Use smtp+starttls://, or add USER:PASSWORD@."
            )
        case smtplib.SMTPSenderRefused():
            return f"The mail server refused the sender ({error.smtp_code}). Check SEALEDLOT_MAIL_FROM."
        case smtplib.SMTPNotSupportedError() if "STARTTLS" in str(error):
            return "The mail server does not offer STARTTLS, so nothing was sent."
        case smtplib.SMTPNotSupportedError():
            return "The mail server offers no login on this connection. It may need smtp+starttls://."
        case ssl.SSLCertVerificationError():
            return (
                "The mail server's certificate is not trusted, or is for another name. "
                "SSL_CERT_FILE can name its authority."
            )
        case ssl.SSLError():
            return "TLS failed. This port may need smtp+starttls:// in place of smtps://."
        case smtplib.SMTPResponseException():
            return f"The mail server refused the connection ({error.smtp_code})."
        case smtplib.SMTPException() | TimeoutError():
            return "The mail server did not answer, or hung up. This port may need smtps://."
        case UnicodeError():
            return "The mail server's name, user or password has a character that cannot be sent."
    return f"The mail server cannot be reached: {getattr(error, 'strerror', None) or type(error).__name__}."
